// Larder beside nginx, distribution and Verdaccio. Usage: make bench, or node bench/speed/main.js [part…]
// BENCH_ROUNDS (5) and BENCH_SECONDS (3) set the length. docs/performance.md has the method.
import { cpus, loadavg } from 'node:os';

import { requires } from '#support/requires.js';
import { withTeardown } from '../with-teardown.js';
import { besidePeers, withOptions } from './mirror.js';
import { growth, hosting, latency, packuments } from './others.js';

/** Each with the programs that it needs beside wrk and curl. */
const PARTS = {
  peers: [besidePeers, 'nginx', 'registry'],
  options: [withOptions, 's3', 'redis'],
  hosting: [hosting, 'registry'],
  packuments: [packuments, 'verdaccio'],
  latency: [latency, 'nginx'],
  growth: [growth],
};

const chosen = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(PARTS);
if (!chosen.every((name) => Object.hasOwn(PARTS, name))) {
  console.error(`The parts are: ${Object.keys(PARTS).join(', ')}`);
  process.exit(2);
}

const rounds = Number(process.env.BENCH_ROUNDS ?? 5);
console.log(
  `${cpus().length} x ${cpus()[0].model}, Node ${process.version}, load ${loadavg()[0]}, medians of ${rounds} rounds\n`,
);
for (const name of chosen) {
  const [measure, ...programs] = PARTS[name];
  const { skip } = requires('wrk', 'curl', ...programs);
  if (skip) console.log(`Skipped ${name}, which ${skip}\n`);
  else await withTeardown((scope) => measure(scope, rounds));
}
