// The other client. It has a thread and an upstream of its own, so that the benchmark's work does not count as its wait.
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { isMainThread, parentPort, Worker } from 'node:worker_threads';

import { get } from '#support/client.js';
import { KiB } from '#support/documents/fill.js';
import { packument } from '#support/documents/npm.js';
import { respond, ScriptedUpstream } from '#support/scripted-upstream.js';

const PAUSE = 20;
/** Each packument is real work, and must leave the cores to the document that is measured. */
const PACKUMENT_PAUSE = 200;

/** Add `remotes` to Larder's, then call `start(larder)`. `stop()` gives the longest waits in milliseconds. */
export async function createBystander(scope) {
  const worker = new Worker(new URL(import.meta.url));
  scope.teardown(() => worker.terminate());
  const answer = async () => (await once(worker, 'message'))[0];
  const ask = (message) => {
    worker.postMessage(message);
    return answer();
  };
  const upstreamUrl = await answer();
  return {
    remotes: { files: { base_url: upstreamUrl }, others: { package: 'npm', base_url: upstreamUrl } },
    start: (larder) => ask(larder.url),
    stop: () => ask('stop'),
  };
}

async function standBy() {
  const upstream = await new ScriptedUpstream().start();
  upstream.put('/file', Buffer.alloc(16 * KiB));
  upstream.on(/^GET \/package-/, respond(200, {}, packument(300 * KiB)));
  parentPort.postMessage(upstream.url);
  const [url] = await once(parentPort, 'message');

  let packuments = 0;
  const errands = [
    { kind: 'cached', pause: PAUSE, path: () => '/health' },
    { kind: 'cached', pause: PAUSE, path: () => '/api/v1/remote/files/file' },
    // A new name each time, so that it is fetched, checked and rewritten.
    {
      kind: 'packument',
      pause: PACKUMENT_PAUSE,
      path: () => `/api/v1/remote/others/package-${packuments++}`,
    },
  ];
  const timed = async (path) => {
    const askedAt = performance.now();
    const { status } = await get(url + path).catch(() => ({}));
    return status === 200 ? performance.now() - askedAt : Infinity;
  };
  for (const { path } of [...errands, ...errands]) await timed(path());

  const longest = { cached: 0, packument: 0 };
  let isStopped = false;
  const loops = errands.map(async ({ kind, pause, path }) => {
    for (; !isStopped; await sleep(pause)) {
      const wait = await timed(path());
      longest[kind] = Math.max(longest[kind], wait);
    }
  });
  parentPort.postMessage('started');
  await once(parentPort, 'message');
  isStopped = true;
  await Promise.all(loops);
  parentPort.postMessage(longest);
}

if (!isMainThread) await standBy();
