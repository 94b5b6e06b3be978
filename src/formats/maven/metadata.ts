import { LarderError } from '../../common/errors.js';
import { type Coordinates, isSnapshot } from './layout.js';
import { sortVersions } from './version-order.js';

/** Of all versions that are sorted together. Memory holds a list or a number for each, at up to 200 bytes. */
const MAX_VERSION_PARTS = 1_000_000;

/** The content of a `maven-metadata.xml`: an artifact's versions, a snapshot's builds, or a group's plugins. */
export interface Metadata {
  groupId?: string | undefined;
  artifactId?: string | undefined;
  version?: string | undefined;
  /** `yyyyMMddHHmmss`, in UTC. */
  lastUpdated?: string | undefined;
  versions?: string[];
  snapshot?: { timestamp: string; buildNumber: number } | undefined;
  snapshotVersions?: SnapshotVersion[];
  plugins?: Plugin[];
}

export interface SnapshotVersion {
  classifier?: string | undefined;
  extension: string;
  value: string;
  updated: string;
}

export interface Plugin {
  name?: string | undefined;
  prefix: string;
  artifactId: string;
}

export function timestampOf(time: number): string {
  return new Date(time).toISOString().replace(/\D/g, '').slice(0, 14);
}

/** Keeps for each key the item with the greatest `order`, and the earlier of two equals. */
function newestBy<T>(items: T[], keyOf: (item: T) => string, order: (item: T) => string = () => ''): T[] {
  const newest = new Map<string, T>();
  for (const item of items) {
    const rival = newest.get(keyOf(item));
    if (!rival || order(item) > order(rival)) newest.set(keyOf(item), item);
  }
  return [...newest].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, item]) => item);
}

function sortWithinLimit(versions: Set<string>): string[] {
  let count = 0;
  for (const version of versions) {
    // A dot counts only where it stands for a zero.
    count += version.match(/\d+|[^\d.-]+|-|\.(?=\.)/g)?.length ?? 0;
    if (count > MAX_VERSION_PARTS)
      throw new LarderError(
        'TOO_LARGE',
        `The versions have more than ${MAX_VERSION_PARTS} parts between them`,
      );
  }
  return sortVersions(versions);
}

const padded = (number: number | string): string => String(number).padStart(10, '0');

/** One merge serves both a deploy, which adds to what is recorded, and a virtual repository. The first part wins ties. */
export function mergeMetadata(parts: Metadata[]): Metadata {
  const first = (field: 'groupId' | 'artifactId' | 'version') => parts.find((part) => part[field])?.[field];
  const [snapshot] = newestBy(
    parts.flatMap((part) => part.snapshot ?? []),
    () => '',
    (build) => build.timestamp + padded(build.buildNumber),
  );
  return {
    groupId: first('groupId'),
    artifactId: first('artifactId'),
    version: first('version'),
    lastUpdated: parts
      .flatMap((part) => part.lastUpdated ?? [])
      .sort()
      .at(-1),
    versions: sortWithinLimit(new Set(parts.flatMap((part) => part.versions ?? []))),
    snapshot,
    snapshotVersions: newestBy(
      parts.flatMap((part) => part.snapshotVersions ?? []),
      ({ extension, classifier = '' }) => `${extension} ${classifier}`,
      // Within one second, a later build is newer, and a file with no build number newer still.
      ({ updated, value }) => updated + (/\d{6}-(\d+)$/.exec(value)?.[1]?.padStart(10, '0') ?? 'z'),
    ),
    plugins: newestBy(
      parts.flatMap((part) => part.plugins ?? []),
      ({ prefix }) => prefix,
    ),
  };
}

/** What one file adds to its artifact's metadata. */
export function artifactEntryOf({ groupId, artifactId, version }: Coordinates, storedAt: number): Metadata {
  return { groupId, artifactId, versions: [version], lastUpdated: timestampOf(storedAt) };
}

/** What one file adds to its version's metadata. Only a snapshot has any. */
export function snapshotEntryOf(file: Coordinates, storedAt: number): Metadata | undefined {
  const { groupId, artifactId, version, classifier, extension, fileVersion: value, build } = file;
  if (!isSnapshot(version)) return undefined;
  const updated = build?.timestamp.replace('.', '') ?? timestampOf(storedAt);
  const snapshot = build && { timestamp: build.timestamp, buildNumber: build.number };
  const lastUpdated = [updated, timestampOf(storedAt)].sort().at(-1);
  return {
    groupId,
    artifactId,
    version,
    lastUpdated,
    snapshot,
    snapshotVersions: [{ classifier, extension, value, updated }],
  };
}
