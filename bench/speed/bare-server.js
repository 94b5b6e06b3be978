// The runtime's ceiling: node:http answering from memory, with no logic. Usage: bare-server.js PORT UPSTREAM_URL
import { createServer } from 'node:http';

const [port, upstream] = process.argv.slice(2);
const bodies = new Map();

createServer(async (request, response) => {
  if (!bodies.has(request.url))
    bodies.set(request.url, Buffer.from(await (await fetch(upstream + request.url)).arrayBuffer()));
  response.end(bodies.get(request.url));
}).listen(Number(port), '127.0.0.1');
