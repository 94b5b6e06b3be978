// Measures what each document that Larder parses costs it, and costs another client meanwhile. See docs/documents.md.
// Usage: npm run build && node bench/documents.js [PATTERN]
// PATTERN selects rows by "document, input". BENCH_MAIN names the cli/main.js of another build.
// Exits with 1 if a row misses a target.
import { loadavg } from 'node:os';

import { KiB, MiB } from '#support/documents/fill.js';
import { CASES } from './documents/cases.js';
import { measure } from './documents/measure.js';

const MAX_WAIT = 250;
const MAX_PEAK_MIB = 1024;
/** Of the time for each byte, from ten times the usual size to the largest. Twice, since single runs are noisy. */
const MAX_SLOWDOWN = 2;
const REFUSALS = [400, 413, 502];
const COLUMNS = ['Size', 'Status', 'Time (s)', 'Peak (MiB)', 'Stall (ms)', 'Cached (ms)', 'Packument (ms)'];

function inputsOf({ usual, largest, ordinary, worst = {} }) {
  return [
    { label: 'usual', size: usual, make: ordinary },
    { label: '10x', size: 10 * usual, make: ordinary },
    { label: 'largest', size: largest, make: ordinary },
    ...Object.entries(worst).map(([label, make]) => ({ label, size: largest, make, mayBeRefused: true })),
  ];
}

/** `smaller` is the result for the ordinary document of the size before. */
function missesOf({ status, seconds, size, peakMiB, waits }, mayBeRefused, smaller) {
  const misses = {
    status: !((status >= 200 && status < 300) || (mayBeRefused && REFUSALS.includes(status))),
    growth: smaller && seconds / size > (MAX_SLOWDOWN * smaller.seconds) / smaller.size,
    memory: peakMiB >= MAX_PEAK_MIB,
    wait: Math.max(waits.cached, waits.packument) > MAX_WAIT,
  };
  return Object.keys(misses).filter((target) => misses[target]);
}

function printRow(cells) {
  console.log(`| ${cells.join(' | ')} |`);
}

function sizeText(size) {
  return size < 0.99 * MiB ? `${Math.round(size / KiB)} KiB` : `${Number((size / MiB).toPrecision(3))} MiB`;
}

const selection = new RegExp(process.argv[2] ?? '', 'i');
const loads = [];
printRow(['Document', 'Input', ...COLUMNS, 'Misses']);
printRow(['---', '---', ...COLUMNS.map(() => '--:'), '---']);
for (const [name, each] of Object.entries(CASES)) {
  let smaller;
  for (const { label, size, make, mayBeRefused } of inputsOf(each)) {
    if (!selection.test(`${name}, ${label}`)) continue;
    const input = await make(Math.floor(size));
    const sent = [input].flat().reduce((sum, { length }) => sum + length, 0);
    const result = { ...(await measure(each, input)), size };
    const { status, seconds, peakMiB, stall, waits } = result;
    const misses = missesOf(result, mayBeRefused, mayBeRefused ? undefined : smaller);
    const figures = [peakMiB, stall, waits.cached, waits.packument].map(Math.round);
    printRow([name, label, sizeText(sent), status, seconds.toFixed(2), ...figures, misses.join(', ')]);
    if (misses.length > 0) process.exitCode = 1;
    loads.push(loadavg()[0]);
    smaller = result;
  }
}
console.log(`\nLoad average: ${Math.min(...loads).toFixed(1)} to ${Math.max(...loads).toFixed(1)}`);
