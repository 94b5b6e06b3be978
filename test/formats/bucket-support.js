import { createHash } from 'node:crypto';

import { request } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { attempt } from '#support/processes.js';

export const REPOSITORIES = {
  builds: { type: 'local', package: 'bucket' },
  envs: { type: 'local', package: 'karapace' },
  files: { type: 'local' },
};

export const sha256 = (bytes) => `sha256:${createHash('sha256').update(bytes).digest('hex')}`;

/** The four headers of an upload. Before a Buffer, Node sends a header's characters as bytes, so they spell UTF-8. */
export function claimsFor(version, body, more = {}) {
  const headers = {
    'x-artifact-version': version,
    'x-artifact-digest': sha256(body),
    'x-uploaded-by': 'builder',
    'x-provenance-source': 'pipeline',
    ...more,
  };
  return Object.fromEntries(
    Object.entries(headers)
      .filter(([, value]) => value !== undefined)
      .map(([name, value]) => [name, Buffer.from(value).toString('latin1')]),
  );
}

/** Larder with the repositories above. `id` is `{bucket_id}/{artifact_id}`. */
export async function startProtocols(t, config = {}) {
  const larder = await startLarder(t, { ...config, remotes: { ...REPOSITORIES, ...config.remotes } });
  const send = (method, path, options) => request(larder.url + path, { method, ...options });
  return Object.assign(larder, {
    send,
    publish: (id, version, body, more) =>
      send('PUT', `/v1/${id}`, { body: Buffer.from(body), headers: claimsFor(version, body, more) }),
    retrieve: (id, query, headers) => send('GET', `/v1/${id}?${new URLSearchParams(query)}`, { headers }),
    async metric(name, repository = 'builds') {
      const line = new RegExp(`^${name}\\{remote="${repository}"\\} (\\S+)$`, 'm');
      return Number(line.exec(await larder.metrics())[1]);
    },
  });
}

/** Runs the real curl in Larder's scratch folder. `code` is its exit code, and `sent` what it uploaded. */
export async function curl(larder, ...args) {
  const report = '%{stderr}%{response_code}\n%{size_upload}\n%{content_type}\n%header{etag}';
  const { code, stdout, stderr } = await attempt(['curl', '--silent', '--write-out', report, ...args], {
    cwd: larder.dir,
  });
  const [status, sent, type, etag] = stderr.split('\n');
  const isJson = type === 'application/json' && /^[[{]/.test(stdout);
  return {
    code,
    status: Number(status),
    sent: Number(sent),
    type,
    etag,
    text: stdout,
    json: isJson ? JSON.parse(stdout) : undefined,
  };
}

export const headerArguments = (headers) =>
  Object.entries(headers).flatMap(([name, value]) => ['-H', `${name}: ${value}`]);

/** The status, with the error's code if there is one. */
export const outcomeOf = (response) =>
  response.status >= 400 ? `${response.status} ${response.json.error.code}` : String(response.status);

/** Calls `task` for each item, 16 at a time. */
export async function inLanes(items, task) {
  const queue = items.values();
  const lane = async () => {
    for (const item of queue) await task(item);
  };
  await Promise.all(Array.from({ length: 16 }, lane));
}
