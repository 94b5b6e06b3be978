import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

import { attempt, run, startProcess } from '../processes.js';
import { scratchDir } from '../scratch.js';

const INIT = fileURLToPath(new URL('init.js', import.meta.url));
const NEW_NAMESPACES = ['unshare', '--net', '--mount', '--pid', '--mount-proc', '--kill-child'];

/**
 * Private network, mount and process namespaces for a container engine. The network has only loopback and the
 * ports that the test exposes, so a client that falls back to a public registry fails. /run is empty and in
 * memory. Everything inside ends with the test.
 */
export async function startSandbox(t) {
  const dir = scratchDir(t);
  const init = startProcess([...NEW_NAMESPACES, process.execPath, INIT], { ipc: true });
  const listeners = [];
  t.teardown(async () => {
    for (const listener of listeners) listener.close();
    await init.kill();
  });
  let isUp = false;
  init.child.once('message', () => (isUp = true));
  await init.ready(() => isUp);

  const namespaces = `/proc/${init.child.pid}/ns`;
  const enter = ['nsenter', `--net=${namespaces}/net`, `--mount=${namespaces}/mnt`];
  enter.push(`--pid=${namespaces}/pid_for_children`, `--wdns=${dir}`);
  const inside = (launch) => (command, env) => launch([...enter, ...command], { env: { HOME: dir, ...env } });

  return {
    /** The home and working folder inside, at the same path outside. */
    dir,
    start: inside(startProcess),
    run: inside(run),
    attempt: inside(attempt),

    writeFile(name, text) {
      writeFileSync(join(dir, name), text);
      return join(dir, name);
    },

    /** Makes the loopback server at `url` reachable inside, on the same port unless another is given. */
    async expose(url, port = Number(new URL(url).port)) {
      init.child.send(port);
      const [, listener] = await once(init.child, 'message');
      listeners.push(listener);
      listener.on('connection', (client) => relay(client, connect(new URL(url).port, '127.0.0.1')));
    },
  };
}

function relay(client, server) {
  client.on('error', () => server.destroy()).pipe(server);
  server.on('error', () => client.destroy()).pipe(client);
}
