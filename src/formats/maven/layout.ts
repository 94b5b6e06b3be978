export const METADATA = 'maven-metadata.xml';
export const CHECKSUMS = ['md5', 'sha1', 'sha256', 'sha512'] as const;
export type Checksum = (typeof CHECKSUMS)[number];

const SNAPSHOT = 'SNAPSHOT';

/** One file of one version, as its path describes it. */
export interface Coordinates {
  groupId: string;
  artifactId: string;
  /** As the folder has it, such as `1.0-SNAPSHOT`. */
  version: string;
  /** As the file's name has it, such as `1.0-20260102.030405-6`. */
  fileVersion: string;
  classifier: string | undefined;
  extension: string;
  build: { timestamp: string; number: number } | undefined;
}

export function isSnapshot(version: string): boolean {
  return version.endsWith(SNAPSHOT);
}

/** Takes `.sha1` or the like off the path. */
export function splitChecksum(path: readonly string[]): { path: readonly string[]; checksum?: Checksum } {
  const name = path.at(-1) ?? '';
  const checksum = CHECKSUMS.find(
    (algorithm) => name.endsWith(`.${algorithm}`) && name.length > algorithm.length + 1,
  );
  return checksum ? { path: path.with(-1, name.slice(0, -checksum.length - 1)), checksum } : { path };
}

/** `com.example/app/…` as `com/example/app/…`. */
export function withSlashedGroup(path: readonly string[]): readonly string[] {
  const parts = path[0]?.split('.') ?? [];
  return path.length > 1 && parts.every(Boolean) ? [...parts, ...path.slice(1)] : path;
}

export function parseCoordinates(path: readonly string[]): Coordinates | undefined {
  const [artifactId = '', version = '', name = ''] = path.slice(-3);
  if (path.length < 4 || !name.startsWith(`${artifactId}-`)) return undefined;
  const rest = name.slice(artifactId.length + 1);
  const base = version.slice(0, -SNAPSHOT.length);
  const [stamp = '', timestamp, number] =
    (isSnapshot(version) &&
      rest.startsWith(base) &&
      /^(\d{8}\.\d{6})-(\d{1,9})/.exec(rest.slice(base.length))) ||
    [];
  const fileVersion = timestamp ? base + stamp : version;
  // A classifier may hold dots, so only the well-known compound extensions count as such.
  // A bare number is no extension, but the rest of some other version.
  const [, classifier, extension] =
    /^()\.(?!\d+(?:[.-]|$))(.+)$/.exec(rest.slice(fileVersion.length)) ??
    /^-(.+?)\.((?:tar\.)?[^.]+(?:\.asc|\.sigstore(?:\.json)?)?)$/.exec(rest.slice(fileVersion.length)) ??
    [];
  if (!rest.startsWith(fileVersion) || !extension) return undefined;
  const build = timestamp ? { timestamp, number: Number(number) } : undefined;
  return {
    groupId: path.slice(0, -3).join('.'),
    artifactId,
    version,
    fileVersion,
    classifier: classifier || undefined,
    extension,
    build,
  };
}

/** Whether the file's name says `-SNAPSHOT` in place of a build, so that its bytes may change. */
export function isMovingSnapshot(coordinates: Coordinates | undefined): boolean {
  return coordinates !== undefined && isSnapshot(coordinates.version) && !coordinates.build;
}
