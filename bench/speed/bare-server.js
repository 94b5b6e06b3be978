// The runtime's ceiling: node:http with no logic. Usage: bare-server.js PORT UPSTREAM_URL
// A small body is answered from memory, with the requests of one turn together, as Larder does it.
// A large one is piped from the upstream to the client, a hash and a file, which is the least that a fill must do.
import { createHash, randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createWriteStream } from 'node:fs';
import { createServer, get } from 'node:http';
import { buffer } from 'node:stream/consumers';

import { endOfTurn } from '#dist/common/async.js';

const MIB = 2 ** 20;
const [port, upstream] = process.argv.slice(2);
const bodies = new Map();

function pipeLarge(download, response) {
  response.writeHead(200, download.headers);
  for (const sink of [
    response,
    createHash('sha256'),
    createWriteStream(randomUUID(), { highWaterMark: MIB }),
  ])
    download.pipe(sink);
}

createServer(async (request, response) => {
  if (!bodies.has(request.url)) {
    const [download] = await once(get(upstream + request.url), 'response');
    if (download.headers['content-length'] > MIB) return pipeLarge(download, response);
    bodies.set(request.url, await buffer(download));
  }
  await endOfTurn();
  const body = bodies.get(request.url);
  response.writeHead(200, { 'content-length': body.length }).write(body, () => response.end());
}).listen(Number(port), '127.0.0.1');
