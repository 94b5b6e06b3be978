// Runs the test files, or those under the given paths, each in a process of its own.
// `tap` can run them too, but the loader that it puts into each process costs more than most of the files do.
// Usage: node test/run.js [--tap] [--times] [PATH...]
import { readdirSync, statSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { parseArgs } from 'node:util';

import { Parser } from 'tap-parser';

import { startProcess } from './support/processes.js';

const TIMEOUT = 240;
/** Each file enforces its own limit. This is for one that cannot. */
const LAST_RESORT = 25 * 60_000;
/** Node 22 and later keep what they have compiled here. */
const NODE_COMPILE_CACHE = join(import.meta.dirname, '../node_modules/.cache/node');
/** These take longest, so they start first, and nothing is left running alone at the end. */
const LONG = /packaging|ship\/image|random-faults|large-layer|promises|outages|eviction|garbage|e2e\/maven/;

const { values: flags, positionals } = parseArgs({
  options: { tap: { type: 'boolean' }, times: { type: 'boolean' } },
  allowPositionals: true,
});

function filesUnder(path) {
  if (!statSync(path).isDirectory()) return [path];
  const names = readdirSync(path, { recursive: true }).filter((name) => name.endsWith('.test.js'));
  return names.sort().map((name) => relative('.', join(path, name)));
}

/** Counts assertions as tap does: a subtest that ran is not one itself. */
function tally(output) {
  const counts = { passed: 0, failed: 0, skipped: [] };
  const parser = new Parser();
  parser.on('result', ({ ok, skip, fullname }) => {
    if (skip) counts.skipped.push(`${fullname}: ${skip}`);
    else counts[ok ? 'passed' : 'failed']++;
  });
  parser.end(output);
  return { ...counts, isComplete: parser.ok };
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
  const test = startProcess([process.execPath, '--no-opt', file], { env });
  const timer = setTimeout(test.kill, LAST_RESORT);
  const code = await test.exited;
  clearTimeout(timer);

  const { isComplete, ...counts } = tally(test.printed.stdout);
  const hasForbiddenSkip = process.env.LARDER_TEST_NO_SKIP === '1' && counts.skipped.length > 0;
  const isOk = code === 0 && isComplete && !hasForbiddenSkip;
  if (!isOk) counts.failed ||= 1;
  const seconds = (Date.now() - startedAt) / 1000;
  if (!isOk || flags.tap) console.log(test.printed.both);
  console.log(`${isOk ? 'ok  ' : 'FAIL'} ${file} (${counts.passed} passed, ${seconds.toFixed(1)} s)`);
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
