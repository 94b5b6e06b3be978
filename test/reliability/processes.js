import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { freePort } from '#support/scratch.js';

/** Larders with one config, each with a folder of its own and a `peer_url`. */
export function startReplicas(t, count, config) {
  const start = async () => {
    const listen = `127.0.0.1:${await freePort()}`;
    return startLarder(t, { ...config, server: { ...config.server, listen, peer_url: `http://${listen}` } });
  };
  return Promise.all(Array.from({ length: count }, start));
}

/** A metric's value, summed over its labels. */
export async function metric(larder, name) {
  const { text } = await get(`${larder.url}/metrics`);
  const samples = [...text.matchAll(new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, 'gm'))];
  if (samples.length === 0) throw new Error(`There is no metric ${name}`);
  return samples.reduce((sum, [, value]) => sum + Number(value), 0);
}

/** What each descriptor of a process refers to. A TCP socket is `tcp:` and its far port. Linux only. */
export function descriptorsOf(pid) {
  const farPorts = new Map();
  for (const line of readFileSync(`/proc/${pid}/net/tcp`, 'utf8').trim().split('\n').slice(1)) {
    const columns = line.trim().split(/\s+/);
    farPorts.set(`socket:[${columns[9]}]`, `tcp:${parseInt(columns[2].split(':')[1], 16)}`);
  }
  return readdirSync(`/proc/${pid}/fd`).flatMap((descriptor) => {
    try {
      const target = readlinkSync(`/proc/${pid}/fd/${descriptor}`);
      return [farPorts.get(target) ?? target];
    } catch {
      // It was closed meanwhile.
      return [];
    }
  });
}
