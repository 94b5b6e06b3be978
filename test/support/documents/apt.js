// apt's Release of a chosen size.
import { fill, hexOf, PROSE, repeat } from './fill.js';

/** The file that it lists last is `main/Packages`, with the content `0`. */
export function release(size) {
  const item = (n) => ` ${hexOf(n)} ${String(n).padStart(8)} part-${n}/binary-amd64/Packages.xz\n`;
  return fill(size, {
    head: `Description: ${PROSE}\nSHA256:\n`,
    item,
    tail: ` ${hexOf(0)} 1 main/Packages\n`,
  });
}

/** Every place in it looks like the start of a file's name. */
export const releaseOfSpaces = (size) => repeat(size, 'SHA256:\n', ' ');
