// The one upstream of every contender: a registry and a file server in memory, with an optional slow link.
import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';

export const MIB = 2 ** 20;
export const MANIFEST_TYPE = 'application/vnd.docker.distribution.manifest.v2+json';

const FILLER = randomBytes(MIB);
const PACED_CHUNK = 64 * 1024;

/** Bytes that no cache has seen: a random start, then filler. Nothing of its size is held in memory. */
export class Blob {
  downloads = 0;
  #start = randomBytes(32);

  constructor(size, { bytesPerSecond } = {}) {
    Object.assign(this, { size, bytesPerSecond });
    const hash = createHash('sha256');
    for (const chunk of this.chunks()) hash.update(chunk);
    this.digest = `sha256:${hash.digest('hex')}`;
    this.path = `/v2/bench/app/blobs/${this.digest}`;
  }

  *chunks(chunkSize = MIB) {
    yield this.#start;
    for (let sent = 0, left = this.size - this.#start.length; left > 0;) {
      const offset = sent % MIB;
      const chunk = FILLER.subarray(offset, offset + Math.min(left, chunkSize));
      yield chunk;
      sent += chunk.length;
      left -= chunk.length;
    }
  }
}

export async function startUpstream(scope) {
  const documents = new Map();
  const blobs = new Map();
  let linkFreeAt = 0;

  async function sendBlob(blob, response) {
    blob.downloads++;
    const closed = once(response, 'close');
    for (const chunk of blob.chunks(blob.bytesPerSecond ? PACED_CHUNK : MIB)) {
      if (response.destroyed) return;
      if (blob.bytesPerSecond) {
        // One link for all connections. The slack makes up for timers that fire late.
        linkFreeAt =
          Math.max(linkFreeAt, performance.now() - 10) + (1000 * chunk.length) / blob.bytesPerSecond;
        await sleep(Math.max(0, linkFreeAt - performance.now()));
      }
      if (!response.write(chunk)) await Promise.race([once(response, 'drain'), closed]);
    }
    response.end();
  }

  const server = createServer((request, response) => {
    const blob = blobs.get(request.url);
    const document =
      documents.get(request.url) ?? (/^\/(?:v2\/$|files\/)/.test(request.url) && { body: Buffer.from('{}') });
    if (!blob && !document) return response.writeHead(404).end();
    response.writeHead(200, {
      'content-type': document.type ?? 'application/octet-stream',
      'content-length': blob?.size ?? document.body.length,
      'docker-content-digest': blob?.digest ?? document.digest ?? '',
    });
    if (request.method === 'HEAD' || !blob) response.end(document.body);
    else sendBlob(blob, response);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  scope.teardown(() => server.close().closeAllConnections());

  function addBlob(size, options) {
    const blob = new Blob(size, options);
    blobs.set(blob.path, blob);
    return blob;
  }

  function addManifest(config, layer) {
    const descriptor = (mediaType, { size, digest }) => ({ mediaType, size, digest });
    const body = Buffer.from(
      JSON.stringify({
        schemaVersion: 2,
        mediaType: MANIFEST_TYPE,
        config: descriptor('application/vnd.docker.container.image.v1+json', config),
        layers: [descriptor('application/vnd.docker.image.rootfs.diff.tar.gzip', layer)],
      }),
    );
    const digest = `sha256:${createHash('sha256').update(body).digest('hex')}`;
    for (const reference of ['latest', digest])
      documents.set(`/v2/bench/app/manifests/${reference}`, { body, digest, type: MANIFEST_TYPE });
    return { path: '/v2/bench/app/manifests/latest', digest };
  }

  return { url: `http://127.0.0.1:${server.address().port}`, addBlob, addManifest };
}
