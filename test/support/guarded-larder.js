import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { request } from './client.js';
import { startLarder } from './larder.js';
import { ImageClient } from './oci/image-client.js';
import { scratchDir, until } from './scratch.js';
import { basic } from './users.js';

const RELOAD_OUTCOME = /^(reloaded the configuration|the new configuration is invalid)/;

/** Sends `credentials`, which are headers, with each request. */
class Caller {
  constructor(larder, credentials) {
    this.larder = larder;
    this.credentials = credentials;
  }

  send(method, path, { body, headers } = {}) {
    return request(this.larder.url + path, { method, body, headers: { ...this.credentials, ...headers } });
  }

  get(path, headers) {
    return this.send('GET', path, { headers });
  }

  async status(method, path, options) {
    return (await this.send(method, path, options)).status;
  }

  /** Uploads what a test goes on to rely on. */
  async put(path, body, headers) {
    const response = await this.send('PUT', path, { body, headers });
    if (response.status >= 300) throw new Error(`PUT ${path}: ${response.status} ${response.text}`);
    return response;
  }

  image(name) {
    const send = (method, target, options) =>
      this.send(method, target.startsWith('/') ? target : `/v2/${name}/${target}`, options);
    return Object.assign(new ImageClient(this.larder, name), { send });
  }
}

/** `startLarder`, with `policies` as the text of its policy file, and callers to ask it as. */
export async function startGuarded(t, { policies, ...config }, { dir = scratchDir(t), ...options } = {}) {
  const policyPath = join(dir, 'policies.cedar');
  function writePolicies(text) {
    writeFileSync(`${policyPath}.new`, text);
    renameSync(`${policyPath}.new`, policyPath);
  }
  if (policies !== undefined) {
    writePolicies(policies);
    config.auth = { policy_file: 'policies.cedar', ...config.auth };
  }
  const larder = await startLarder(t, config, { dir, ...options });

  /** Makes a change, and returns the log line of the reload that follows. */
  function reloadAfter(change) {
    const from = larder.logs.length;
    change();
    return until(() => larder.logs.slice(from).find(({ msg }) => RELOAD_OUTCOME.test(msg)));
  }

  return Object.assign(larder, {
    anonymous: new Caller(larder, {}),
    /** A user of `usersOf` by name, or whoever these headers stand for. */
    as: (who) => new Caller(larder, typeof who === 'string' ? basic(who) : who),
    /** Replaces top-level sections of the first config. */
    reloadWith: (sections) => reloadAfter(() => larder.writeConfig({ ...config, ...sections })),
    reloadPolicies: (text) => reloadAfter(() => writePolicies(text)),
  });
}
