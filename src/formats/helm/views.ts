/** The documents that are made from `index.yaml`. For a large one this runs on another thread. */
import * as yaml from 'js-yaml';
import { parseDigest } from '../../common/digest.js';
import { LarderError } from '../../common/errors.js';
import { isJsonObject, jsonBytes, type JsonObject, objectAt, objectsIn } from '../../common/json.js';
import type { Transform } from '../../common/offload.js';
import { isWithheld } from '../../common/quarantine.js';
import { tableRow, type TableRow } from '../table-row.js';

/** The merged index of all inputs, or the file table of one, by path under `charts/`. */
export type View = 'index' | 'files';

// js-yaml exports its types, but its declarations do not say so. It is used here because it is many times quicker than `yaml`.
const { types } = yaml as unknown as { types: Record<'null' | 'bool' | 'merge', yaml.Type> };
// Numbers and dates stay as they are written, so that the version 1.10 does not become 1.1.
const SCHEMA = yaml.FAILSAFE_SCHEMA.extend({
  implicit: [types.null, types.bool, types.merge],
  // Other tags are ignored, or one `!!binary` description would fail the whole index.
  explicit: (['scalar', 'sequence', 'mapping'] as const).map(
    (kind) => new yaml.Type('', { kind, multi: true }),
  ),
});
/** With aliases, a small document can list the same long entries again and again. */
const MAX_CHART_VERSIONS = 1_000_000;

interface Chart {
  name: string;
  entry: JsonObject;
  /** Undefined for an entry that Larder cannot fetch, such as one at `oci://`, which is passed on unchanged. */
  file: { path: string[]; url: string } | undefined;
}

export const transform: Transform<View> = (inputs, view, quarantines) => {
  const indexes = inputs.map(parseIndex);
  // Reversed, so that the first of two entries for a version wins here as it does in the index.
  if (view === 'files')
    return jsonBytes(Object.fromEntries(indexes.flatMap(chartsIn).reverse().flatMap(rowsOf)));
  const entries = new Map<string, JsonObject[]>();
  const taken = new Set<string>();
  for (const [member, index] of indexes.entries()) {
    for (const { name, entry, file } of chartsIn(index)) {
      // A withheld version is taken too, since its download would be refused and not fall through.
      const key = `${name}/${typeof entry.version === 'string' ? entry.version : ''}`;
      if (taken.has(key)) continue;
      taken.add(key);
      if (isWithheld(quarantines[member], name, entry.created)) continue;
      const versions = entries.get(name) ?? [];
      // Helm resolves a relative URL against the repository's, so one copy serves every address.
      versions.push(
        file ? { ...entry, urls: [['charts', ...file.path].map(encodeURIComponent).join('/')] } : entry,
      );
      entries.set(name, versions);
    }
  }
  const merged = { ...indexes[0], entries: Object.fromEntries(entries) };
  return Buffer.from(yaml.dump(merged, { lineWidth: -1 }));
};

function parseIndex(bytes: Buffer): JsonObject {
  let index: unknown;
  try {
    index = yaml.load(bytes.toString(), { schema: SCHEMA, json: true });
  } catch (cause) {
    throw new LarderError('UPSTREAM_FAILED', "The upstream's index.yaml is not valid YAML", { cause });
  }
  if (isJsonObject(index) && index.apiVersion) return index;
  throw new LarderError('UPSTREAM_FAILED', "The upstream's index.yaml is not a Helm index");
}

function chartsIn(index: JsonObject): Chart[] {
  let count = 0;
  return Object.entries(objectAt(index, 'entries')).flatMap(([name, versions]) => {
    const entries = objectsIn(versions);
    if ((count += entries.length) > MAX_CHART_VERSIONS) {
      throw new LarderError(
        'UPSTREAM_FAILED',
        `The upstream's index.yaml lists more than ${MAX_CHART_VERSIONS} chart versions`,
      );
    }
    return entries.map((entry) => ({ name, entry, file: fileOf(name, entry) }));
  });
}

function fileOf(name: string, { urls, version }: JsonObject): Chart['file'] {
  const url: unknown = Array.isArray(urls) ? urls[0] : undefined;
  const parsed = typeof url === 'string' && url !== '' ? URL.parse(url, 'http://relative.invalid/') : null;
  if (typeof url !== 'string' || typeof version !== 'string' || !parsed?.protocol.startsWith('http'))
    return undefined;
  // The file keeps its name where it has a usable one, because a provenance file refers to it by that.
  const own = parsed.pathname.split('/').at(-1)?.replace(/%2b/gi, '+') ?? '';
  const path = [name, version, /^[\w.+-]+\.tgz$/.test(own) ? own : `${name}-${version}.tgz`];
  return path.every((part) => /^\w[\w.+-]{0,190}$/.test(part)) ? { path, url } : undefined;
}

function rowsOf({ entry, file }: Chart): [string, TableRow][] {
  if (!file) return [];
  const key = file.path.join('/');
  const digest =
    typeof entry.digest === 'string'
      ? parseDigest(`sha256:${entry.digest.replace(/^sha256:/, '')}`)
      : undefined;
  return [
    [key, tableRow(file.url, digest, entry.created)],
    [`${key}.prov`, tableRow(file.url.replace(/\?|$/, '.prov$&'), undefined, entry.created)],
  ];
}
