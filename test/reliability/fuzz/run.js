// Gives each target a trial in each round, one at a time, so that a fault belongs to one trial.
import { setTimeout as sleep } from 'node:timers/promises';

import { startServers } from './server.js';
import { startSettingsReader } from './settings-reader.js';
import { ROUTE_TARGETS } from './targets/routes.js';
import { SETTING_TARGETS } from './targets/settings.js';
import { UPLOAD_TARGETS } from './targets/uploads.js';
import { UPSTREAM_DOCUMENT_TARGETS } from './targets/upstream-documents.js';
import { UPSTREAM_HEADER_TARGETS } from './targets/upstream-headers.js';
import { Trial } from './trial.js';
import { Watch } from './watch.js';

/**
 * A target is `{ name, run, lastRound? }`. `run(trial)` sends an input, and resolves with true if it was accepted,
 * false if it was refused, and undefined if the answer shows neither. For several inputs, it gives a list of those.
 */
export const TARGETS = {
  routes: ROUTE_TARGETS,
  uploads: UPLOAD_TARGETS,
  upstream: [...UPSTREAM_DOCUMENT_TARGETS, ...UPSTREAM_HEADER_TARGETS],
  settings: SETTING_TARGETS,
};

const MAX_PROBLEMS = 20;
/** A log line can come after its answer, and so during a later trial. */
const REMEMBERED_TRIALS = 50;

class Run {
  problems = [];
  statuses = {};
  /** By group and target. The counts are of mutated inputs. */
  tallies = {};
  #recent = [];
  #bannerEnd;

  constructor(rig, seed) {
    Object.assign(this, { rig, seed, watch: new Watch(rig.larder) });
    this.#bannerEnd = rig.larder.output().length;
  }

  get isOver() {
    return !this.watch.isAlive || this.problems.length >= MAX_PROBLEMS;
  }

  tallyOf(group, { name }) {
    return ((this.tallies[group] ??= {})[name] ??= { inputs: 0, accepted: 0, refused: 0 });
  }

  async try(group, target, round) {
    const trial = new Trial(this.rig, this.seed, target, round);
    this.#recent = [...this.#recent.slice(-REMEMBERED_TRIALS), trial];
    const verdicts = [await target.run(trial)].flat();
    this.rig.upstream.offers.clear();

    const tally = this.tallyOf(group, target);
    if (trial.isMutated) {
      tally.inputs += verdicts.length;
      tally.accepted += verdicts.filter((verdict) => verdict === true).length;
      tally.refused += verdicts.filter((verdict) => verdict === false).length;
    } else if (!verdicts[0]) {
      trial.faults.push(`the valid input was not accepted: ${trial.statuses.join(', ')}`);
    }
    for (const status of trial.statuses) this.statuses[status] = (this.statuses[status] ?? 0) + 1;

    // Silence is also how a crash looks.
    if (trial.statuses.includes('none')) await this.watch.check();
    for (const fault of trial.faults) this.#blame(trial, fault);
    this.#collectFromWatch();
  }

  async finish() {
    await this.watch.stop();
    const { larder } = this.rig;
    const peakMemory = this.watch.isAlive && process.platform === 'linux' ? larder.peakMemory() : undefined;
    // Stopping writes out the rest of the log.
    const code = await (this.watch.isAlive ? larder.stop() : larder.kill());
    this.#collectFromWatch();
    // Whatever follows the banner and is not the log is Node's: a warning, or the trace of a crash.
    const printed = larder
      .output()
      .slice(this.#bannerEnd)
      .replace(/^\{[^\n]*\n/gm, '');
    if (code !== 0 || printed) {
      const what = this.watch.isAlive ? `Larder stopped with the code ${code}` : 'Larder died or froze';
      this.#blame(this.#recent.at(-1), `${what}, having printed: ${printed}`);
    }
    return peakMemory;
  }

  #collectFromWatch() {
    for (const { id, what } of this.watch.takeFaults())
      this.#blame(this.#recent.find(({ name }) => name === id) ?? this.#recent.at(-1), what);
  }

  #blame(trial, what) {
    const { target, round } = trial;
    const known = this.problems.find((problem) => problem.target === target && problem.round === round);
    if (known) return void known.faults.push(what);
    const replay = `node bench/fuzz.js --seed ${this.seed} --target '${target}' --round ${round}`;
    this.problems.push({
      seed: this.seed,
      target,
      round,
      faults: [what],
      replay,
      inputs: trial.describeInputs(),
    });
  }
}

/**
 * Runs `rounds`, or as many as fit in `seconds`. `wants(group, target, round, tally)` can leave trials out, and
 * `rate` is the most trials in a second.
 */
export async function runFuzz(
  t,
  { seed, rounds = Infinity, seconds = Infinity, rate = Infinity, wants = () => true },
) {
  const run = new Run({ ...(await startServers(t)), settings: startSettingsReader(t) }, seed);
  const everyTarget = Object.entries(TARGETS).flatMap(([group, targets]) =>
    targets.map((each) => [group, each]),
  );
  const startedAt = performance.now();
  const elapsed = () => (performance.now() - startedAt) / 1000;
  const goesOn = () => !run.isOver && elapsed() < seconds;
  let trials = 0;
  for (let round = 0; round <= rounds && goesOn(); round++) {
    for (const [group, target] of everyTarget) {
      if (!goesOn() || round > target.lastRound || !wants(group, target, round, run.tallyOf(group, target)))
        continue;
      await run.try(group, target, round);
      const lead = ++trials / rate - elapsed();
      if (lead > 0) await sleep(lead * 1000);
    }
  }
  const duration = Math.round(elapsed());
  const peakMemory = await run.finish();
  const { problems, statuses, tallies, watch } = run;
  const health = { checks: watch.checks, slowestMs: watch.slowest };
  return { seconds: duration, trials, statuses, health, peakMemory, tallies, problems };
}
