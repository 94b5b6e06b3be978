// Pulls through Larder under random upstream faults, client disconnects and kill -9, on both stores at once.
// Usage: npm run build && node bench/faults.js [--seconds 600] [--seed 1] [--rate 40] [--store filesystem|s3]
// Exits with 1 after wrong bytes, a hang, a crash or a leftover.
import { parseArgs } from 'node:util';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { runFaults } from '../test/reliability/fault-run/run.js';
import { withTeardown } from './with-teardown.js';

const { values } = parseArgs({
  options: {
    seconds: { type: 'string', default: '600' },
    seed: { type: 'string', default: '1' },
    rate: { type: 'string', default: '40' },
    store: { type: 'string', multiple: true, default: ['filesystem', 's3'] },
  },
});
const options = { seed: values.seed, seconds: Number(values.seconds), rate: Number(values.rate) };

function refuse(why) {
  console.error(why);
  process.exit(2);
}

if (!(options.seconds > 0 && options.rate > 0)) refuse('--seconds and --rate take a positive number');
if (values.store.some((store) => !['filesystem', 's3'].includes(store)))
  refuse('--store is filesystem or s3');
const { skip } = values.store.includes('s3') ? requires('s3', 'redis') : {};
if (skip) refuse(`This benchmark ${skip}`);

async function measure(scope, store) {
  const servers = store === 's3' ? { s3: await startS3(scope), redis: await startRedis(scope) } : {};
  const report = await runFaults(scope, servers, options);
  console.log(JSON.stringify({ store, seed: options.seed, ...report }, null, 2));
  if (report.problems.length > 0 || report.leftovers.length > 0) process.exitCode = 1;
}

await Promise.all(values.store.map((store) => withTeardown((scope) => measure(scope, store))));
