/** The documents that are made from `index.yaml`. This runs on another thread. */
import * as yaml from 'js-yaml';
import { parseDigest } from '../../common/digest.js';
import { chunksOf, expansionLimit } from '../../common/documents/chunks.js';
import { mapLazily } from '../../common/documents/large-json.js';
import { jsonBytes, type JsonObject, objectAt, objectsIn } from '../../common/json.js';
import { isWithheld, type Quarantine } from '../../common/quarantine.js';
import type { Transform } from '../rewritten-index.js';
import { tableRow } from '../table-row.js';
import { parseIndexes } from './parse-index.js';

/** The merged index of all inputs, or the file table of one, by path under `charts/`. */
export type View = 'index' | 'table';

/** In its quotes. Helm takes no longer name, and js-yaml would lay its list out differently. */
const MAX_NAME_SIZE = 252;

interface Chart {
  name: string;
  entry: JsonObject;
}

export const transform: Transform<View> = (inputs, view, quarantines) => {
  const limit = expansionLimit(inputs);
  const indexes = parseIndexes(inputs);
  const [first = {}] = indexes;
  if (view === 'table') return chunksOf(mapLazily(chartsIn(first), rowsOf), limit);
  return chunksOf(render(first, mergedEntries(indexes, quarantines)), limit);
};

/** The first of two entries for a version wins. */
function mergedEntries(
  indexes: JsonObject[],
  quarantines: (Quarantine | undefined)[],
): Record<string, JsonObject[]> {
  const entries = new Map<string, JsonObject[]>();
  const taken = new Set<string>();
  for (const [member, index] of indexes.entries()) {
    for (const { name, entry } of chartsIn(index)) {
      // A withheld version is taken too, since its download would be refused and not fall through.
      const key = `${name}/${typeof entry.version === 'string' ? entry.version : ''}`;
      if (taken.has(key)) continue;
      taken.add(key);
      if (isWithheld(quarantines[member], name, entry.created)) continue;
      const versions = entries.get(name) ?? [];
      versions.push(entry);
      entries.set(name, versions);
    }
  }
  return Object.fromEntries(entries);
}

/** Looking for repeated objects, to write them as aliases, takes js-yaml quadratic time. */
function dump(value: unknown): string {
  return yaml.dump(value, { lineWidth: -1, noRefs: true });
}

/** A version at a time, so that the text is never held twice. */
function* render(index: JsonObject, entries: Record<string, JsonObject[]>): Generator<string> {
  for (const [field, value] of Object.entries({ ...index, entries })) {
    if (value !== entries || Object.keys(entries).length === 0) {
      yield dump({ [field]: value });
      continue;
    }
    yield 'entries:\n';
    for (const [name, versions] of Object.entries(entries)) {
      yield textAfter('entries:\n', { [name]: [0] }).slice(0, -'    - 0\n'.length);
      for (const entry of versions) yield textAfter('entries:\n  x:\n', { x: [pointingHere(name, entry)] });
    }
  }
}

/** Written in place, so that it is indented as it has to be, and then without the lines that lead there. */
function textAfter(lead: string, entries: unknown): string {
  return dump({ entries }).slice(lead.length);
}

/** Helm resolves a relative URL against the repository's, so one copy serves every address. */
function pointingHere(name: string, entry: JsonObject): JsonObject {
  const file = fileOf(name, entry);
  return file ? { ...entry, urls: [['charts', ...file.path].map(encodeURIComponent).join('/')] } : entry;
}

function* chartsIn(index: JsonObject): Generator<Chart> {
  for (const [name, versions] of Object.entries(objectAt(index, 'entries'))) {
    if (jsonBytes(name).length > MAX_NAME_SIZE) continue;
    for (const entry of objectsIn(versions)) yield { name, entry };
  }
}

/** Undefined for an entry that Larder cannot fetch, such as one at `oci://`, which is passed on unchanged. */
function fileOf(name: string, { urls, version }: JsonObject): { path: string[]; url: string } | undefined {
  const url: unknown = Array.isArray(urls) ? urls[0] : undefined;
  const parsed = typeof url === 'string' && url !== '' ? URL.parse(url, 'http://relative.invalid/') : null;
  if (typeof url !== 'string' || typeof version !== 'string' || !parsed?.protocol.startsWith('http'))
    return undefined;
  // The file keeps its name where it has a usable one, because a provenance file refers to it by that.
  const own = parsed.pathname.split('/').at(-1)?.replace(/%2b/gi, '+') ?? '';
  const path = [name, version, /^[\w.+-]+\.tgz$/.test(own) ? own : `${name}-${version}.tgz`];
  return path.every((part) => /^\w[\w.+-]{0,190}$/.test(part)) ? { path, url } : undefined;
}

function rowsOf({ name, entry }: Chart): string {
  const file = fileOf(name, entry);
  if (!file) return '';
  const key = file.path.join('/');
  const digest =
    typeof entry.digest === 'string'
      ? parseDigest(`sha256:${entry.digest.replace(/^sha256:/, '')}`)
      : undefined;
  return (
    tableRow(key, file.url, digest, entry.created) +
    tableRow(`${key}.prov`, file.url.replace(/\?|$/, '.prov$&'), undefined, entry.created)
  );
}
