/**
 * Keys as paths that mean the same on every filesystem, case-insensitive ones included.
 *
 * - An upper-case letter becomes `^` and the letter in lower case; any other byte outside `a-z0-9._-`
 *   becomes `%xx`.
 * - An object's name ends in `@`, so `a` can lie beside `a/b`.
 * - A name too long for one entry continues inside folders whose names end in `+`.
 */
export const OBJECT_MARK = '@';
export const CONTINUATION_MARK = '+';

const MAX_NAME_LENGTH = 200;
const NEEDS_ESCAPE = /^\.|[^a-z0-9._-]/gu;
const ESCAPED = /\^([a-z])/g;

function escapeCharacter(character: string): string {
  if (character >= 'A' && character <= 'Z') return `^${character.toLowerCase()}`;
  return Buffer.from(character).toString('hex').replace(/../g, '%$&');
}

function encodeSegment(segment: string): string {
  let rest = segment.replace(NEEDS_ESCAPE, escapeCharacter);
  let folders = '';
  // Two spare characters keep a remainder from ever being `.` or `..`.
  while (rest.length > MAX_NAME_LENGTH + 2) {
    folders += `${rest.slice(0, MAX_NAME_LENGTH)}${CONTINUATION_MARK}/`;
    rest = rest.slice(MAX_NAME_LENGTH);
  }
  return folders + rest;
}

/** The relative path of a folder key such as `a/b/`. */
export function folderPath(folder: string): string {
  return folder.split('/').map(encodeSegment).join('/');
}

export function objectPath(key: string): string {
  return folderPath(key) + OBJECT_MARK;
}

/** Undefined for a name that Larder did not write. */
export function decodeSegment(name: string): string | undefined {
  try {
    const segment = decodeURIComponent(name.replace(ESCAPED, (_, letter: string) => letter.toUpperCase()));
    return segment.replace(NEEDS_ESCAPE, escapeCharacter) === name ? segment : undefined;
  } catch {
    return undefined;
  }
}
