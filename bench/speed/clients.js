// Every client here throws on a wrong answer, so that a figure never counts errors as speed.
import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { get } from 'node:http';

import { run } from '#support/processes.js';
import { MANIFEST_TYPE, MIB } from './upstream.js';

export const SECONDS = Number(process.env.BENCH_SECONDS ?? 3);
const MILLISECONDS = { us: 0.001, ms: 1, s: 1000 };

const headersOf = (server) => ({ accept: MANIFEST_TYPE, ...server.headers });
const headerFlags = (server) =>
  Object.entries(headersOf(server)).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);

/** Downloads and hashes. Times are milliseconds from the request. */
export async function fetchChecked(server, { path, digest }) {
  const start = performance.now();
  const [response] = await once(
    get(server.url + path, { agent: false, headers: headersOf(server) }),
    'response',
  );
  const hash = createHash('sha256');
  let firstByte;
  for await (const chunk of response) {
    firstByte ??= performance.now() - start;
    hash.update(chunk);
  }
  if (response.statusCode !== 200 || `sha256:${hash.digest('hex')}` !== digest) {
    throw new Error(`${server.url}${path} gave ${response.statusCode}, or the wrong bytes`);
  }
  return { firstByte, done: performance.now() - start };
}

/** One download by curl, in MiB/s. */
export async function curl(server, blob) {
  const report = '%{size_download} %{time_total}';
  const output = await run([
    'curl',
    '-sSf',
    '-o',
    '/dev/null',
    '-w',
    report,
    ...headerFlags(server),
    server.url + blob.path,
  ]);
  const [size, seconds] = output.split(' ').map(Number);
  if (size !== blob.size) throw new Error(`${server.url} sent ${size} of ${blob.size} bytes`);
  return size / MIB / seconds;
}

export async function wrk(server, path, connections, { seconds = SECONDS, flags = [] } = {}) {
  const options = ['-t1', `-c${connections}`, `-d${seconds}s`, '--timeout', '30s', '--latency', ...flags];
  const output = await run(['wrk', ...options, ...headerFlags(server), server.url + path]);
  if (/Non-2xx|Socket errors/.test(output))
    throw new Error(`${server.url}${path} failed under load:\n${output}`);
  const [, amount, unit] = /Transfer\/sec:\s*([\d.]+)(\w?)B/.exec(output);
  const [, p99, p99Unit] = /99%\s+([\d.]+)(\w+)/.exec(output);
  return {
    perSecond: Number(/Requests\/sec:\s*([\d.]+)/.exec(output)[1]),
    mibPerSecond: Number(amount) * 1024 ** (['', 'K', 'M', 'G'].indexOf(unit) - 2),
    p99: Number(p99) * MILLISECONDS[p99Unit],
  };
}
