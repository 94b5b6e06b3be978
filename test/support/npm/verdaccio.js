import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { accepts, startProcess } from '../processes.js';
import { freePort, scratchDir } from '../scratch.js';

/** A real registry with no uplinks, to which anyone may publish. */
export async function startVerdaccio(t) {
  const dir = scratchDir(t);
  const port = await freePort();
  const config = {
    storage: './storage',
    web: { enable: false },
    uplinks: {},
    // Its audit middleware would call the public registry.
    middlewares: { audit: { enabled: false } },
    packages: { '**': { access: '$all', publish: '$all' } },
    log: { type: 'stdout', level: 'warn' },
  };
  const path = join(dir, 'config.yaml');
  writeFileSync(path, JSON.stringify(config));
  const command = ['verdaccio', '--config', path, '--listen', `127.0.0.1:${port}`];
  const server = startProcess(command, { env: { HOME: dir }, cwd: dir });
  t.teardown(() => server.kill());
  await server.ready(() => accepts(port));
  return { url: `http://127.0.0.1:${port}`, stop: () => server.kill() };
}
