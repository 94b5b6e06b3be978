// Runs the test files, or those under the given paths, each in a process of its own.
// `tap` can run them too, but the loader that it puts into each process costs more than most of the files do.
// Usage: node test/run.js [--tap] [--times] [PATH...]
import { existsSync, readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';

import { Parser } from 'tap-parser';

import { startProcess } from './support/processes.js';

const TIMEOUT = 240;
/** Each file enforces its own limit. This is for one that cannot. */
const LAST_RESORT = 25 * 60_000;
/** How long a file gets to clean up after a timeout, and its output to end after it has exited. */
const GRACE = 10_000;
/** tap reports a timeout and ends its output, but leaves a process that has a server or a timer running. */
const GAVE_UP = /^ *not ok \d+ - timeout!$[^]*^1\.\.\d+/m;
/** Between two subtests, tap takes `process.exit(0)` for the end of a file that has passed. */
const NO_EARLY_EXIT = `data:text/javascript,${encodeURIComponent(`
  const { exit } = process;
  process.exit = (code) => (console.error(new Error('process.exit() was called')), exit(code || 1));
`)}`;
/** Node 22 and later keep what they have compiled here. */
const NODE_COMPILE_CACHE = join(import.meta.dirname, '../node_modules/.cache/node');
/** These take longest, so they start first, and nothing is left running alone at the end. */
const LONG = /packaging|ship\/image|random-faults|large-layer|promises|outages|eviction|garbage|e2e\/maven/;

const { values: flags, positionals } = parseArgs({
  options: { tap: { type: 'boolean' }, times: { type: 'boolean' } },
  allowPositionals: true,
});

function refuse(message) {
  console.error(message);
  process.exit(1);
}

function filesUnder(path) {
  if (!existsSync(path)) refuse(`${path} does not exist.`);
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js'));
  if (names.length === 0) refuse(`${path} has no *.test.js file.`);
  return names.sort().map((name) => relative('.', join(path, name)));
}

/** Counts assertions as tap does: a subtest that ran is not one itself. */
function tally(output) {
  const counts = { passed: 0, failed: 0, skipped: [] };
  const parser = new Parser();
  parser.on('result', ({ ok, skip, todo, fullname }) => {
    if (skip || todo) counts.skipped.push(`${fullname}: ${skip || 'to do'}`);
    else counts[ok ? 'passed' : 'failed']++;
  });
  parser.end(output);
  return { ...counts, isComplete: parser.ok };
}

/** Waits for a file's process and its output to end. Says what was wrong, if it had to step in. */
async function supervise({ child, printed, exited, isRunning }) {
  const startedAt = Date.now();
  let overAt, fault;
  const timer = setInterval(() => {
    if (!isRunning() || GAVE_UP.test(printed.stdout)) overAt ??= Date.now();
    if (Date.now() < (overAt ? overAt + GRACE : startedAt + LAST_RESORT)) return;
    fault ??= isRunning() ? 'it did not end, and was killed' : 'it left a process that holds its output open';
    child.kill('SIGKILL');
    for (const stream of [child.stdout, child.stderr]) stream.destroy();
  }, 1000);
  const code = await exited;
  clearInterval(timer);
  return fault ?? (code === 0 ? undefined : `it ended with ${code ?? child.signalCode}`);
}

function faultIn({ isComplete, passed, skipped }) {
  if (!isComplete) return 'its output has a failure, or is cut short';
  if (passed + skipped.length === 0) return 'it asserted nothing';
  if (skipped.length > 0 && process.env.LARDER_TEST_NO_SKIP === '1')
    return 'LARDER_TEST_NO_SKIP forbids a skip';
}

async function runFile(file) {
  const startedAt = Date.now();
  const env = {
    ...process.env,
    TAP: 1,
    TAP_TIMEOUT: TIMEOUT,
    LARDER_TEST_RUN: process.pid,
    NODE_COMPILE_CACHE,
  };
  const test = startProcess([process.execPath, '--no-opt', `--import=${NO_EARLY_EXIT}`, file], { env });
  const faultOfProcess = await supervise(test);

  const counts = tally(test.printed.stdout);
  const fault = faultOfProcess ?? faultIn(counts);
  const isOk = !fault;
  if (!isOk) counts.failed ||= 1;
  const seconds = (Date.now() - startedAt) / 1000;
  if (!isOk || flags.tap) console.log(test.printed.both);
  console.log(`${isOk ? 'ok  ' : 'FAIL'} ${file} (${counts.passed} passed, ${seconds.toFixed(1)} s)`);
  if (fault) console.log(`       ${fault}`);
  for (const reason of counts.skipped) console.log(`       skipped: ${reason}`);
  return { file, seconds, ...counts };
}

const files = (positionals.length > 0 ? positionals : [import.meta.dirname]).flatMap(filesUnder);
const queue = files.toSorted((a, b) => LONG.test(b) - LONG.test(a));
const results = [];
// More than there are cores, since many tests wait for a TTL or a timeout.
const jobs = Number(process.env.LARDER_TEST_JOBS) || availableParallelism() + 1;
await Promise.all(
  Array.from({ length: jobs }, async () => {
    while (queue.length > 0) results.push(await runFile(queue.shift()));
  }),
);

if (flags.times) {
  for (const { file, seconds } of results.toSorted((a, b) => b.seconds - a.seconds).slice(0, 20))
    console.log(`${seconds.toFixed(1).padStart(7)} s  ${file}`);
}
for (const { file, failed } of results) if (failed > 0) console.log(`FAIL ${file}`);
const sum = (count) => results.reduce((total, result) => total + count(result), 0);
const [passed, failed] = [sum((each) => each.passed), sum((each) => each.failed)];
console.log(`${passed} passed, ${failed} failed, ${sum((each) => each.skipped.length)} skipped`);
process.exitCode = failed > 0 || passed === 0 ? 1 : 0;
