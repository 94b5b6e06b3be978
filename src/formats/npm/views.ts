/** The documents that are made from a packument. For a large one this runs on another thread. */
import { LarderError } from '../../common/errors.js';
import { isJsonObject, jsonBytes, type JsonObject, objectAt, parseJsonObject } from '../../common/json.js';
import type { Transform } from '../../common/offload.js';
import { tableRow } from '../table-row.js';
import { digestIn } from './integrity.js';
import { parseName, tarballName } from './names.js';
import { withoutWithheld } from './quarantine.js';

export type View =
  | { kind: 'full' | 'abbreviated'; name: string; registryUrl: string }
  | { kind: 'version'; name: string; registryUrl: string; versionOrTag: string }
  | { kind: 'dist-tags' }
  /** The file table, by version. */
  | { kind: 'files' };

/** What installers need of a version. */
const ABBREVIATED_FIELDS = `name version dist deprecated bin directories engines os cpu libc funding
  dependencies optionalDependencies devDependencies peerDependencies peerDependenciesMeta
  bundleDependencies bundledDependencies acceptDependencies hasInstallScript _hasShrinkwrap`.split(/\s+/);
const INSTALL_SCRIPTS = ['preinstall', 'install', 'postinstall'];

export const transform: Transform<View> = async ([bytes = Buffer.alloc(0)], view, [quarantine]) => {
  const packument = parseJsonObject(bytes);
  if (!packument) throw new LarderError('UPSTREAM_FAILED', "The upstream's packument is not a JSON object");
  const document = render(
    quarantine && view.kind !== 'files' ? await withoutWithheld(packument, quarantine) : packument,
    view,
  );
  try {
    return document && jsonBytes(document);
  } catch (cause) {
    // JSON.parse takes any depth, but JSON.stringify runs out of stack.
    throw new LarderError('UPSTREAM_FAILED', "The upstream's packument is nested too deep", { cause });
  }
};

function render(packument: JsonObject, view: View): JsonObject | undefined {
  const versions = Object.entries(objectAt(packument, 'versions')).filter(
    (entry): entry is [string, JsonObject] => isJsonObject(entry[1]),
  );
  const tags = objectAt(packument, 'dist-tags');
  const mapVersions = <T>(map: (manifest: JsonObject, version: string) => T) =>
    Object.fromEntries(versions.map(([version, manifest]) => [version, map(manifest, version)]));
  if (view.kind === 'dist-tags') return tags;
  if (view.kind === 'files') {
    const times = objectAt(packument, 'time');
    return mapVersions((manifest, version) => {
      const { tarball, integrity } = objectAt(manifest, 'dist');
      return tableRow(tarball, digestIn(integrity), times[version]);
    });
  }

  const name = parseName(view.name);
  const pointingHere = (manifest: JsonObject, version: string): JsonObject => {
    const file = encodeURIComponent(tarballName(name, version.toWellFormed()));
    return {
      ...manifest,
      dist: { ...objectAt(manifest, 'dist'), tarball: `${view.registryUrl}/${name.full}/-/${file}` },
    };
  };
  if (view.kind === 'version') {
    const find = (wanted: unknown) => versions.find(([version]) => version === wanted);
    const found = find(view.versionOrTag) ?? find(tags[view.versionOrTag]);
    return found && pointingHere(found[1], found[0]);
  }
  if (view.kind === 'full')
    return { ...packument, ...(versions.length > 0 && { versions: mapVersions(pointingHere) }) };
  return {
    name: packument.name,
    modified: packument.modified ?? objectAt(packument, 'time').modified,
    'dist-tags': tags,
    versions: mapVersions((manifest, version) => abbreviate(pointingHere(manifest, version))),
  };
}

function abbreviate(manifest: JsonObject): JsonObject {
  const short = Object.fromEntries(ABBREVIATED_FIELDS.map((field) => [field, manifest[field]]));
  // The scripts are left out, so installers have to be told that there are some.
  if (INSTALL_SCRIPTS.some((script) => objectAt(manifest, 'scripts')[script])) short.hasInstallScript = true;
  return short;
}
