import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { stringify } from 'yaml';

import { accepts, startProcess } from '../processes.js';
import { freePort, scratchDir } from '../scratch.js';
import { pushImage } from './push-image.js';
import { startTokenService } from './token-service.js';

/** A real registry, CNCF distribution, that answers nothing without a token. Options go to the token service. */
export async function startDistribution(t, options) {
  const dir = scratchDir(t);
  const tokens = await startTokenService(t, options);
  const port = await freePort();
  const host = `127.0.0.1:${port}`;
  const url = `http://${host}`;
  const configPath = join(dir, 'config.yaml');
  const config = {
    version: 0.1,
    log: { level: 'error' },
    http: { addr: host },
    storage: { filesystem: { rootdirectory: join(dir, 'storage') }, delete: { enabled: true } },
    auth: { token: tokens.registrySettings },
  };
  writeFileSync(configPath, stringify(config));
  let server;

  async function startRegistry() {
    server = startProcess(['docker-registry', 'serve', configPath]);
    await server.ready(() => accepts(port));
  }

  t.teardown(() => server.kill());
  await startRegistry();
  return {
    url,
    host,
    tokens,
    push: (name, tag, image) =>
      pushImage(`${url}/v2/${name}`, tag, image, `Bearer ${tokens.pushToken(name)}`),
    /** Takes the token service down too. */
    stop: () => Promise.all([server.kill(), tokens.stop()]),
    start: () => Promise.all([startRegistry(), tokens.start()]),
  };
}
