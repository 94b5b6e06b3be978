import { StartupError } from '../common/errors.js';
import { jsonBytes, parseJsonObject } from '../common/json.js';

/** Raise this, with a migration, whenever an older program would misread what a newer one writes. */
const FORMAT_VERSION = 1;

/** Plain JSON at the store's root, outside the object format that it versions. No repository name starts with `_`. */
export const FORMAT_FILE = '_larder.json';

export const FORMAT_MARKER = jsonBytes({ format: FORMAT_VERSION });

export function checkFormatMarker(marker: Buffer, where: string): void {
  const version = parseJsonObject(marker)?.format;
  if (typeof version !== 'number') {
    throw new StartupError(`${FORMAT_FILE} in ${where} names no storage format; restore it from a backup.`);
  }
  if (version > FORMAT_VERSION) {
    throw new StartupError(
      `The store in ${where} has format ${version}, but this Larder knows only up to ${FORMAT_VERSION}; upgrade Larder.`,
    );
  }
}
