import { createHash, randomBytes } from 'node:crypto';
import { once } from 'node:events';
import http from 'node:http';
import { pipeline } from 'node:stream/promises';

// A prime, so that no part or buffer size in Larder lines up with it.
const BLOCK_BYTES = 1_048_573;

/** A layer of any size that is never held in memory or on disk: one random block, repeated and numbered. */
export class GeneratedLayer {
  #template = randomBytes(BLOCK_BYTES);

  constructor(size) {
    this.size = size;
    const hash = createHash('sha256');
    for (const block of this.blocks()) hash.update(block);
    this.digest = `sha256:${hash.digest('hex')}`;
  }

  *blocks() {
    for (let offset = 0; offset < this.size; offset += BLOCK_BYTES) {
      const block = Buffer.from(this.#template);
      block.writeDoubleBE(offset);
      yield block.subarray(0, this.size - offset);
    }
  }

  /** Serves the layer as a registry would, under any image name. */
  async serve(t) {
    const upstream = { url: '', downloads: 0 };
    const server = http.createServer((request, response) => {
      if (!request.url.endsWith(`/blobs/${this.digest}`)) return response.writeHead(404).end();
      response.writeHead(200, { 'content-length': this.size, 'docker-content-digest': this.digest });
      if (request.method === 'HEAD') return response.end();
      upstream.downloads += 1;
      pipeline(this.blocks(), response).catch(() => response.destroy());
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    t.teardown(() => server.close().closeAllConnections());
    upstream.url = `http://127.0.0.1:${server.address().port}`;
    return upstream;
  }

  /** Downloads the layer from `imageUrl`, and fails unless every byte is right. Returns the response's headers. */
  async download(imageUrl) {
    const [response] = await once(http.get(`${imageUrl}/blobs/${this.digest}`, { agent: false }), 'response');
    if (response.statusCode !== 200) throw new Error(`The layer was answered with ${response.statusCode}`);
    const hash = createHash('sha256');
    for await (const chunk of response) hash.update(chunk);
    if (`sha256:${hash.digest('hex')}` !== this.digest) throw new Error('The layer arrived with wrong bytes');
    return response.headers;
  }
}
