import { accessSync, constants } from 'node:fs';
import { delimiter, join } from 'node:path';

/** The distribution's folders come first, so that a daemon is paired with the client of its own package. */
export const SEARCH_PATH = ['/usr/sbin', '/usr/bin', '/sbin', '/bin', ...process.env.PATH.split(delimiter)];

export function findProgram(name) {
  return SEARCH_PATH.map((folder) => join(folder, name)).find(isExecutable);
}

function isExecutable(path) {
  try {
    accessSync(path, constants.X_OK);
    return true;
  } catch {
    return false;
  }
}
