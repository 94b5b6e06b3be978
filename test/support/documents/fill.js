// What the generators of documents share. Each makes the same bytes every time.
import { createCipheriv, hash } from 'node:crypto';

export const KiB = 1024;
export const MiB = 1024 * KiB;
/** One character outside Latin-1 makes a JavaScript string take two bytes for each of the others too. */
export const PROSE = 'Keeps what builds need close at hand — 食料庫';

export const hexOf = (seed) => hash('sha256', String(seed));
export const versionOf = (n) => `${Math.floor(n / 1000) + 1}.${Math.floor(n / 10) % 100}.${n % 10}`;

/** Letters and digits that hardly compress. */
export function noise(seed, length) {
  const stream = createCipheriv('aes-256-ctr', Buffer.from(hexOf(seed), 'hex'), Buffer.alloc(16));
  return stream.update(Buffer.alloc(length)).toString('base64url').slice(0, length);
}

/** `head`, then `item(0)`, `item(1)`… for as long as they fit in `size` bytes, up to `count` of them, then `tail`. */
export function fill(size, { head = '', item, separator = '', tail = '', count = Infinity }) {
  const bytes = Buffer.allocUnsafe(Math.floor(size));
  const end = size - Buffer.byteLength(tail);
  let at = bytes.write(head);
  for (let n = 0; n < count; n++) {
    const text = (n > 0 ? separator : '') + item(n);
    if (at + Buffer.byteLength(text) > end) break;
    at += bytes.write(text, at);
  }
  return bytes.subarray(0, at + bytes.write(tail, at));
}

/** The same for one `unit` that repeats, which is quick at any size. */
export function repeat(size, head, unit, tail = '') {
  const room = size - Buffer.byteLength(head + tail);
  const units = Buffer.alloc(room - (room % Buffer.byteLength(unit)), unit);
  return Buffer.concat([Buffer.from(head), units, Buffer.from(tail)]);
}

/** The dearest JSON for its size that may be parsed in one piece: an object with as many keys as are allowed. */
export function manyKeys(size, { head = '{', tail = '}', value = '""', count = 990_000 } = {}) {
  const width = Math.max(0, Math.floor(size / count) - value.length - 12);
  const item = (n) => `"—${n.toString(36).padEnd(width, '.')}":${value}`;
  return fill(size, { head, item, separator: ',', tail, count });
}
