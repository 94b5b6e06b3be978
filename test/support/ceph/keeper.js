// Runs one Ceph cluster for as long as the process OWNER lives, and tells whoever connects where it is.
// Usage: node keeper.js SOCKET_NAME OWNER
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

import { startCluster } from './cluster.js';

const [socketName, owner] = process.argv.slice(2);

function ownerIsAlive() {
  try {
    return process.kill(Number(owner), 0);
  } catch {
    return false;
  }
}

function keepCluster(server) {
  const dir = mkdtempSync(join(tmpdir(), 'larder-ceph-'));
  const daemons = [];
  const outcome = startCluster(dir, daemons).catch((error) => ({
    error: error.message,
    output: error.output,
  }));
  server.on('connection', async (socket) => {
    socket.on('error', () => socket.destroy());
    socket.end(JSON.stringify(await outcome));
  });

  async function shutDown() {
    await Promise.all(daemons.map((daemon) => daemon.kill()));
    rmSync(dir, { recursive: true, force: true, maxRetries: 5 });
    process.exit();
  }
  process.on('SIGTERM', shutDown);
  setInterval(() => ownerIsAlive() || shutDown(), 100);
}

// The socket is also the lock: of several keepers started at once, all but one fail to listen and leave.
const server = createServer();
server.on('error', () => process.exit());
server.listen(`\0${socketName}`, () => keepCluster(server));
