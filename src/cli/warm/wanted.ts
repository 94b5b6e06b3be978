import { readFile } from 'node:fs/promises';
import { buffer } from 'node:stream/consumers';
import { messageOf, StartupError, systemCode } from '../../common/errors.js';
import { isJsonObject, type JsonObject, parseJsonObject } from '../../common/json.js';
import type { ServerClient } from '../server-client.js';

/** One thing that was asked for. `label` names it in the report. A package from git or a plain URL is `skipped`. */
export type Wanted = { label: string } & (
  { kind: 'image'; reference: string } | { kind: 'paths'; paths: string[] } | { kind: 'skipped' }
);

export interface Sources {
  items: string[];
  files: string[];
  /** Where bare paths and a lockfile's packages are. */
  repository: string | undefined;
  server: ServerClient;
}

const LOCKFILE_NAME = /(?:^|[/\\])(?:package-lock|npm-shrinkwrap)\.json$/;

export async function readWanted({ items, files, repository, server }: Sources): Promise<Wanted[]> {
  const mount = repository && `/api/v1/remote/${encodeURIComponent(repository)}`;
  const parse = (label: string): Wanted => {
    const path = server.pathIn(label) ?? (mount ? `${mount}/${label.replace(/^\//, '')}` : label);
    return path.startsWith('/')
      ? { label, kind: 'paths', paths: [path.replace(/[^!-~]+/gu, encodeURIComponent)] }
      : { label, kind: 'image', reference: label };
  };
  const wanted = items.filter((item) => !LOCKFILE_NAME.test(item)).map(parse);
  for (const file of [...files, ...items.filter((item) => LOCKFILE_NAME.test(item))]) {
    const text = await readText(file);
    const lines = text.split(/\r?\n/).map((line) => line.replace(/(?:^|\s)#.*/, '').trim());
    for (const each of text.trimStart().startsWith('{')
      ? packagesIn(file, text, mount ?? '/npm')
      : lines.filter(Boolean).map(parse))
      wanted.push(each);
  }
  return [...new Map(wanted.map((each) => [each.label, each])).values()];
}

async function readText(file: string): Promise<string> {
  const bytes = await (file === '-' ? buffer(process.stdin) : readFile(file)).catch((error: unknown) => {
    throw new StartupError(`Cannot read ${file} (${systemCode(error) ?? messageOf(error)}).`);
  });
  return new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes);
}

/** Each registry package's tarball, and its packument, which npm needs where the lockfile has no `resolved`. */
function packagesIn(file: string, text: string, mount: string): Wanted[] {
  const lockfile = parseJsonObject(text);
  if (typeof lockfile?.lockfileVersion !== 'number')
    throw new StartupError(`${file} is not a valid package-lock.json.`);
  const locked = isJsonObject(lockfile.packages) ? flatPackages(lockfile.packages) : nestedPackages(lockfile);
  return locked.flatMap(({ name, entry: { version, resolved, link, inBundle, bundled } }): Wanted[] => {
    const isFromRegistry =
      resolved === undefined ||
      (typeof resolved === 'string' && /^https?:.*\.tgz$/.test(resolved) && resolved.includes('/-/'));
    const isInProject =
      [link, inBundle, bundled].some(Boolean) ||
      [resolved, version].some((source) => typeof source === 'string' && source.startsWith('file:'));
    if (isInProject) return [];
    if (!isFromRegistry || typeof version !== 'string' || !/^\d/.test(version))
      return [{ label: name, kind: 'skipped' }];
    const folder = `${mount}/${encodeURI(name)}`;
    const tarball = encodeURIComponent(`${name.split('/').at(-1) ?? ''}-${version}.tgz`);
    return [{ label: `${name}@${version}`, kind: 'paths', paths: [folder, `${folder}/-/${tarball}`] }];
  });
}

interface Locked {
  name: string;
  entry: JsonObject;
}

function entriesOf(value: unknown): [string, JsonObject][] {
  return Object.entries(isJsonObject(value) ? value : {}).filter((entry): entry is [string, JsonObject] =>
    isJsonObject(entry[1]),
  );
}

/** Lockfile versions 2 and 3. An alias has its real name in `name`. */
function flatPackages(packages: JsonObject): Locked[] {
  return entriesOf(packages)
    .filter(([path]) => path.includes('node_modules/'))
    .map(([path, entry]) => ({
      name: typeof entry.name === 'string' ? entry.name : (path.split('node_modules/').at(-1) ?? ''),
      entry,
    }));
}

/** Lockfile version 1. An alias has `npm:name@version` as its version. */
function nestedPackages(parent: JsonObject): Locked[] {
  return entriesOf(parent.dependencies).flatMap(([folder, entry]) => {
    const [, name = folder, version = entry.version] = /^npm:(.+)@([^@]+)$/.exec(String(entry.version)) ?? [];
    return [{ name, entry: { ...entry, version } }, ...nestedPackages(entry)];
  });
}
