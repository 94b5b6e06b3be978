// The first process in a sandbox. It opens listening sockets there and hands them to the test outside.
import { execFileSync } from 'node:child_process';
import { createServer } from 'node:net';

execFileSync('ip', ['link', 'set', 'lo', 'up']);
// Hides the sockets of any daemon that this machine runs, and gives the sandbox's own a place for their state.
execFileSync('mount', ['-t', 'tmpfs', 'tmpfs', '/run']);

process.on('message', (port) => {
  const server = createServer();
  server.listen(port, '127.0.0.1', () => process.send(port, server, () => server.close()));
});
process.on('disconnect', () => process.exit());
process.send('ready');
