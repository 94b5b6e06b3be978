import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import root from 'tap';
import { get } from '#support/client.js';
import { until } from '#support/scratch.js';
import { metric } from './processes.js';

// A file run by `node` alone gets 30 s and not the limit in .taprc.
if (!process.env.TAP_TIMEOUT) root.setTimeout(240_000);

export const KiB = 1024;
export const MiB = 1024 * KiB;

export const fileUrl = (larder, name) => `${larder.url}/api/v1/remote/files/${name}`;
export const blobUrl = (larder, blob) => `${larder.url}/v2/hub${blob.path}`;
export const sourceOf = (response) => response.headers['x-artifact-source'];

export const fileKey = (name) => `files/cache/files/${name}`;
export const blobKey = (blob) => `hub/blobs/${blob.digest.replace(':', '/')}`;

/** The `remotes` that `fileUrl` and `blobUrl` address, both on one scripted registry. */
export function remotesOn(upstream, settings) {
  return {
    files: { base_url: upstream.url, ...settings },
    hub: { package: 'docker', base_url: upstream.url, ...settings },
  };
}

export function downloadsOf(upstream, ending) {
  return upstream.requests.filter(({ method, url }) => method === 'GET' && url.endsWith(ending)).length;
}

export function untilFillsEnd(larder) {
  return until(async () => (await metric(larder, 'larder_fills_in_progress')) === 0);
}

/** Pulls, and waits until the store has had its chance to keep the result. */
export async function pullAndSettle(larder, url) {
  const response = await get(url);
  await untilFillsEnd(larder);
  return response;
}

export function namesIn(...path) {
  return existsSync(join(...path)) ? readdirSync(join(...path)) : [];
}
