import { writeFileSync } from 'node:fs';
import { join, sep } from 'node:path';

import { ConfigError } from '#dist/config/errors.js';
import { loadConfig } from '#dist/config/load.js';
import { scratchDir } from '#support/scratch.js';

const EVERY_TYPE = { types: ['remote', 'local', 'virtual'] };
export const packages = {
  generic: EVERY_TYPE,
  docker: EVERY_TYPE,
  rpm: { types: ['remote'] },
  alpine: { types: ['remote'] },
};

/** A file of one remote, `a`. The first of `lines` is line 4. */
export function remoteWith(...lines) {
  return ['remotes:', '  a:', '    base_url: https://a.test', ...lines.map((line) => `    ${line}`), ''].join(
    '\n',
  );
}

/** Loaders that write a scratch `c.yaml`, and take its folder out of the messages. */
export function loaders(t) {
  const dir = scratchDir(t);
  const path = join(dir, 'c.yaml');
  const shorten = (message) => message.replaceAll(dir + sep, '');

  async function load(content, options) {
    writeFileSync(path, content);
    const { config, warnings } = await loadConfig({ path, env: {}, packages, ...options });
    return { ...config, remotes: Object.fromEntries(config.repositories), warnings: warnings.map(shorten) };
  }

  /** The error's message, or 'accepted'. */
  async function refusal(content, options) {
    try {
      await load(content, options);
      return 'accepted';
    } catch (error) {
      if (!(error instanceof ConfigError)) throw error;
      return shorten(error.message);
    }
  }

  return { load, refusal };
}
