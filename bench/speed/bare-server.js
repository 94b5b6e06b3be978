// The runtime's ceiling: node:http answering from memory, with no logic. Usage: bare-server.js PORT UPSTREAM_URL
// It answers the requests of one turn together, as Larder does. Otherwise Larder could pass it.
import { createServer } from 'node:http';

import { endOfTurn } from '#dist/common/async.js';

const [port, upstream] = process.argv.slice(2);
const bodies = new Map();

createServer(async (request, response) => {
  if (!bodies.has(request.url))
    bodies.set(request.url, Buffer.from(await (await fetch(upstream + request.url)).arrayBuffer()));
  await endOfTurn();
  const body = bodies.get(request.url);
  response.writeHead(200, { 'content-length': body.length }).write(body, () => response.end());
}).listen(Number(port), '127.0.0.1');
