// An upstream that sends whatever bytes it is given. It is also Larder's proxy, so a mutated URL can lead nowhere else.
import { once } from 'node:events';
import { createServer } from 'node:http';

/** No resolver knows this name. Having no port, it keeps a seed's inputs the same from run to run. */
export const UPSTREAM = 'http://upstream.test';

/** A header whose value is undefined is left out. */
export function responseOf(body = '', headers = {}, status = 200) {
  const lines = Object.entries({ connection: 'close', 'content-length': Buffer.byteLength(body), ...headers })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}: ${value}\r\n`);
  return Buffer.concat([
    Buffer.from(`HTTP/1.1 ${status} Fuzz\r\n${lines.join('')}\r\n`, 'latin1'),
    Buffer.from(body),
  ]);
}

const NOT_FOUND = responseOf('', {}, 404);

export async function startRawUpstream(t) {
  const upstream = {
    /** By path, on any host and with any query: the responses to send in turn. The last one is repeated. */
    offers: new Map(),
    lastTarget: undefined,
  };

  function answer({ method, url, socket }) {
    upstream.lastTarget = url;
    const responses = upstream.offers.get(/^http:\/\/[^/]*([^?]*)/.exec(url)?.[1]) ?? [NOT_FOUND];
    const bytes = responses.length > 1 ? responses.shift() : responses[0];
    socket.end(method === 'HEAD' ? bytes.subarray(0, bytes.indexOf('\r\n\r\n') + 4) : bytes);
  }

  // With no listener for CONNECT, Node closes each tunnel that an https URL asks for.
  const server = createServer({ maxHeaderSize: 1024 * 1024 }, (request) =>
    request.resume().on('end', () => answer(request)),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  t.teardown(() => server.close().closeAllConnections());
  return Object.assign(upstream, { url: `http://127.0.0.1:${server.address().port}` });
}
