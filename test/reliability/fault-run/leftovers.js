import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { descriptorsOf, metric } from '../processes.js';

/** Pooled connections to S3 close after 10 s without use. */
const SETTLE_TIME = 45_000;
const GAUGES = ['larder_fills_in_progress', 'larder_spool_bytes', 'larder_open_files'];

/** The descriptors of a Larder that has served nothing yet, apart from its connections. */
export function descriptorsAtRest({ pid, dataPath }) {
  return descriptorsOf(pid).filter((target) => !target.startsWith('tcp:') && !target.startsWith(dataPath));
}

/** Waits for idle replicas to hold nothing, and names what they still hold when that takes too long. */
export async function leftoversOf(replicas, atRest, { s3, redis }) {
  const deadline = Date.now() + SETTLE_TIME;
  for (;;) {
    const held = await Promise.all(replicas.map((larder) => heldBy(larder, atRest, redis)));
    const uploads = (await s3?.multipartUploads()) ?? [];
    const leftovers = [...held.flat(), ...uploads.map(({ Key }) => `multipart upload ${Key}`)];
    if (leftovers.length === 0 || Date.now() > deadline) return leftovers;
    await sleep(250);
  }
}

async function heldBy(larder, atRest, redis) {
  // Its listening socket, and one connection to Redis.
  const allowed = [...atRest, 'tcp:0', ...(redis ? [`tcp:${new URL(redis.url).port}`] : [])].map(
    withoutInode,
  );
  const held = [];
  for (const target of descriptorsOf(larder.pid).map(withoutInode)) {
    if (allowed.includes(target)) allowed.splice(allowed.indexOf(target), 1);
    else held.push(`descriptor ${target}`);
  }
  for (const folder of readdirSync(larder.dataPath).filter((name) => ['spool', 'multipart'].includes(name))) {
    held.push(...readdirSync(join(larder.dataPath, folder)).map((name) => `file ${folder}/${name}`));
  }
  if (held.length > 0) return held;
  for (const name of GAUGES) if ((await metric(larder, name)) !== 0) held.push(`gauge ${name}`);
  return held;
}

function withoutInode(target) {
  return target.replace(/\[\d+\]/, '');
}
