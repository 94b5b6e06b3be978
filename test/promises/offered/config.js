// What config files mean, as `larder check` prints it.
import { cpSync, readdirSync, readFileSync, realpathSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { parse } from 'yaml';

import { scratchDir } from '#support/scratch.js';

import { leavesOf } from './documents.js';
import { PASSPHRASE, writeKeys } from './keys.js';
import { Offers } from './offers.js';

/** The variables that the files refer to. A pod is given `POD_IP`. */
const VARIABLES = { PASSPHRASE, POD_IP: '::1' };
/** Where the chart mounts a certificate. */
const TLS_MOUNT = '/etc/larder-tls';
/** With another default for these, clients would not find Larder, or Larder its store. */
const HELD_DEFAULTS = ['server.listen', 'storage.path'];
/** These decide where the objects are, what is deleted, and what is served. Other defaults may be tuned. */
const HELD_IN_DEFAULTS_YAML = [
  ...['bucket', 'region', 'prefix', 'force_path_style', 'single_replica'].map((key) => `storage.s3.${key}`),
  ...['package', 'offline', 'cache.file_ttl', 'cache.stale_on_error'].map((key) => `remotes.files.${key}`),
  'remotes.hub.default',
  'storage.max_cache_size',
  'gc.untagged',
  'log.format',
];

/** A copy of `folder`, with the keys that its files name. */
export function stageConfigs(t, folder) {
  const dir = realpathSync(scratchDir(t));
  cpSync(folder, dir, { recursive: true });
  writeKeys(dir);
  const names = readdirSync(dir).filter((name) => name.endsWith('.yaml'));
  for (const path of names.map((name) => join(dir, name)))
    writeFileSync(path, readFileSync(path, 'utf8').replaceAll(TLS_MOUNT, dir));
  return { dir, names };
}

/** `check` contacts nothing, so the files may name any upstream. */
export function checkConfig(checkout, dir, name) {
  return checkout.run(['check', '--config', name], { cwd: dir, env: VARIABLES });
}

/** Loads each YAML file in `folder`. */
export async function observeConfigs(t, checkout, folder) {
  const { dir, names } = stageConfigs(t, folder);
  const offers = new Offers();
  await Promise.all(
    names.map(async (name) => {
      const { code, stdout, stderr } = await checkConfig(checkout, dir, name);
      if (code !== 0) return offers.add(name, `fails: ${stderr.trim()}`);
      const written = parse(readFileSync(join(dir, name), 'utf8'), { merge: true });
      const effective = parse(stdout);
      const settings = settingsFrom(written, effective);
      if (name === 'defaults.yaml') settings.push(...defaultsFrom(effective));
      offers.add(name, 'loads', ...settings.map((setting) => setting.replaceAll(dir, '.')));
    }),
  );
  return offers.list();
}

function defaultsFrom(effective) {
  const values = new Map(leavesOf(effective));
  return HELD_IN_DEFAULTS_YAML.map((path) => `${path} = ${values.get(path) ?? '(unset)'}`);
}

/** The effective settings that the file gave. An old spelling comes out under another key, and is known by its value. */
function settingsFrom(written, effective) {
  const leaves = leavesOf(written);
  const paths = new Set([...HELD_DEFAULTS, ...leaves.map(([path]) => path)]);
  const printed = leavesOf(effective);
  const printedPaths = new Set(printed.map(([path]) => path));
  const moved = leaves.filter(([path]) => !printedPaths.has(path));
  const wasMoved = (path, value) =>
    moved.some(([from, given]) => {
      // `locals.a.default` is printed as `remotes.a.default`, and `s3.bucket` as `storage.s3.bucket`.
      const hasSameEnd = path.endsWith(from.replace(/^(locals|virtuals)\./, '.'));
      return hasSameEnd || (typeof given === 'string' && given === value);
    });
  return printed
    .filter(([path, value]) => paths.has(path) || path.endsWith('.type') || wasMoved(path, value))
    .map(([path, value]) => `${path} = ${value}`);
}
