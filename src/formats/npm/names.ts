import { LarderError } from '../../common/errors.js';

const MAX_NAME_LENGTH = 214;
// Wide enough for old packages, which may have capitals and `~'!()*`.
const NAME = /^(?:@[\w~'!()*-][\w.~'!()*-]*\/[\w.~'!()*-]+|[a-zA-Z0-9~'!()*-][\w.~'!()*-]*)$/;

export interface PackageName {
  /** With its scope, as in `@scope/name`. */
  full: string;
  /** Without it. */
  bare: string;
  segments: readonly string[];
}

export function parseName(full: string): PackageName {
  if (full.length > MAX_NAME_LENGTH || !NAME.test(full)) {
    throw new LarderError(
      'INVALID_REQUEST',
      `${full.slice(0, MAX_NAME_LENGTH)} is not a valid npm package name`,
    );
  }
  const segments = full.split('/');
  return { full, bare: segments.at(-1) ?? full, segments };
}

/** Splits a package's name off the front of a path, whether or not its slash was escaped. */
export function splitName(path: readonly string[]): { name: PackageName; rest: readonly string[] } {
  const parts = path.flatMap((segment) => segment.split('/'));
  const length = parts[0]?.startsWith('@') ? 2 : 1;
  return { name: parseName(parts.slice(0, length).join('/')), rest: parts.slice(length) };
}

export function tarballName({ bare }: PackageName, version: string): string {
  return `${bare}-${version}.tgz`;
}

export function versionOfTarball({ bare }: PackageName, fileName: string): string | undefined {
  return fileName.startsWith(`${bare}-`) && fileName.endsWith('.tgz')
    ? fileName.slice(bare.length + 1, -4)
    : undefined;
}
