// Sends mutated requests to every route, and mutated documents to every parser, and prints the counts.
// Usage: npm run build && node bench/fuzz.js [--seconds 600] [--seed 1] [--rate 100] [--target TEXT] [--round N]
// --rate is the most trials in a second. --target keeps the targets with that text in their name, and --round
// sends that round alone, which repeats a failure. Exits with 1 after a crash, a hang, a 500 or a logged error.
import { parseArgs } from 'node:util';
import { runFuzz, TARGETS } from '../test/reliability/fuzz/run.js';
import { withTeardown } from './with-teardown.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '600' },
    seed: { type: 'string', default: '1' },
    rate: { type: 'string', default: '100' },
    target: { type: 'string', default: '' },
    round: { type: 'string' },
  },
});
const options = { seed: values.seed, seconds: Number(values.seconds), rate: Number(values.rate) };
const onlyRound = values.round === undefined ? undefined : Number(values.round);

function refuse(why) {
  console.error(why);
  process.exit(2);
}

const named = Object.values(TARGETS)
  .flat()
  .filter(({ name }) => name.includes(values.target));
const exact = named.filter(({ name }) => name === values.target);
const chosen = new Set(exact.length > 0 ? exact : named);

if (!(options.seconds > 0 && options.rate > 0)) refuse('--seconds and --rate take a positive number');
if (!/^\d+$/.test(values.round ?? '0')) refuse('--round takes a whole number');
if (chosen.size === 0) refuse(`No target has ${values.target} in its name`);

/** There are so many routes that a turn in every round would leave the parsers little time. */
function isDue(group, round) {
  if (onlyRound !== undefined) return round === onlyRound;
  return group !== 'routes' || round % 4 === 0;
}

const { tallies, problems, ...report } = await withTeardown((scope) =>
  runFuzz(scope, {
    ...options,
    rounds: onlyRound ?? Math.max(...[...chosen].map(({ lastRound = Infinity }) => lastRound)),
    wants: (group, target, round) => chosen.has(target) && isDue(group, round),
  }),
);

/** Of mutated inputs, for the group and for each of its targets. */
function countsOf(group) {
  const used = Object.entries(group).filter(([, { inputs }]) => inputs > 0);
  const sum = (field) => used.reduce((total, [, tally]) => total + tally[field], 0);
  const line = ({ inputs, accepted, refused }) => `${inputs} sent, ${accepted} accepted, ${refused} refused`;
  const all = line({ inputs: sum('inputs'), accepted: sum('accepted'), refused: sum('refused') });
  return { all, ...Object.fromEntries(used.map(([name, tally]) => [name, line(tally)])) };
}

const counts = Object.fromEntries(Object.entries(tallies).map(([name, group]) => [name, countsOf(group)]));
console.log(JSON.stringify({ counts, seed: options.seed, ...report, problems }, null, 2));
if (problems.length > 0) process.exitCode = 1;
