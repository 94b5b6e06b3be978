import { once } from 'node:events';
import http from 'node:http';
import { buffer } from 'node:stream/consumers';

import { Gate } from './scripted-upstream.js';

/**
 * Stands between Larder and a gateway from s3.js. `config` is the value of `storage.s3` that leads through it.
 * With `ignoresConditions` it behaves as the clones that take a conditional write and write regardless.
 */
export async function startS3Proxy(t, s3, { ignoresConditions = false } = {}) {
  const { PutObjectCommand } = await import('@aws-sdk/client-s3');
  const holds = [];

  // The conditions are signed headers, so they can be dropped only by making the request anew.
  async function writeRegardless(request, response) {
    const [, Bucket, ...key] = decodeURIComponent(request.url.split('?')[0]).split('/');
    const Metadata = Object.fromEntries(
      Object.entries(request.headers)
        .filter(([name]) => name.startsWith('x-amz-meta-'))
        .map(([name, value]) => [name.slice('x-amz-meta-'.length), value]),
    );
    const command = new PutObjectCommand({
      Bucket,
      Key: key.join('/'),
      Metadata,
      Body: await buffer(request),
    });
    response.writeHead(200, { etag: (await s3.client.send(command)).ETag }).end();
  }

  async function relay(request, response) {
    const { method, url, headers } = request;
    const index = holds.findIndex(({ pattern }) => pattern.test(`${method} ${decodeURIComponent(url)}`));
    if (index >= 0) await holds.splice(index, 1)[0].gate.pass();
    const isConditional = method === 'PUT' && (headers['if-match'] ?? headers['if-none-match']);
    if (ignoresConditions && isConditional) return writeRegardless(request, response);
    const outgoing = http.request(s3.config.endpoint, { method, path: url, headers });
    const [answer] = await once(request.pipe(outgoing), 'response');
    outgoing.on('error', () => response.destroy());
    answer.pipe(response.writeHead(answer.statusCode, answer.headers));
  }

  const server = http.createServer((request, response) =>
    relay(request, response).catch(() => response.destroy()),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());

  return {
    config: { ...s3.config, endpoint: `http://127.0.0.1:${server.address().port}` },
    /** Holds back the next request whose "METHOD target" matches, until the gate that this returns is opened. */
    hold(pattern) {
      const gate = new Gate();
      holds.push({ pattern, gate });
      return gate;
    },
  };
}
