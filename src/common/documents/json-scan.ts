/** Finds the parts of a JSON document in its bytes, without building them. `JSON.parse` judges each part. */
import { LarderError } from '../errors.js';

/** Far less than `JSON.stringify` has stack for, so that what has been read can be written too. */
const MAX_DEPTH = 1000;
const [QUOTE, BACKSLASH, COMMA, COLON] = [0x22, 0x5c, 0x2c, 0x3a];
const [OPEN_OBJECT, CLOSE_OBJECT, OPEN_LIST, CLOSE_LIST] = [0x7b, 0x7d, 0x5b, 0x5d];

export interface Member {
  /** The key in its quotes. Empty in a list. */
  key: Buffer;
  start: number;
  end: number;
}

const isSpace = (byte: number | undefined): boolean =>
  byte === 0x20 || byte === 0x0a || byte === 0x0d || byte === 0x09;

function afterSpace(bytes: Buffer, from: number): number {
  let at = from;
  while (isSpace(bytes[at])) at++;
  return at;
}

/** `opening` is the place of the string's first quote. */
function afterString(bytes: Buffer, opening: number): number {
  for (let at = opening + 1; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) return at + 1;
    if (byte === BACKSLASH) at++;
  }
  return bytes.length;
}

/** The place of the comma or bracket that ends the value at `start`. */
function endOfValue(bytes: Buffer, start: number): number {
  let depth = 0;
  for (let at = start; at < bytes.length; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = afterString(bytes, at) - 1;
    else if (byte === OPEN_OBJECT || byte === OPEN_LIST) {
      if (++depth > MAX_DEPTH)
        throw new LarderError('TOO_LARGE', `The document is nested more than ${MAX_DEPTH} deep`);
    } else if (byte === CLOSE_OBJECT || byte === CLOSE_LIST ? depth-- === 0 : byte === COMMA && depth === 0)
      return at;
  }
  throw new SyntaxError('The document is cut short');
}

/** Close to the number of values that parsing would build. Counting stops once it is past `limit`. */
export function countValues(bytes: Buffer, limit: number): number {
  let count = 0;
  for (let at = 0; at < bytes.length && count <= limit; at++) {
    const byte = bytes[at];
    if (byte === QUOTE) at = afterString(bytes, at) - 1;
    else if (byte === COMMA || byte === OPEN_OBJECT || byte === OPEN_LIST) count++;
  }
  return count;
}

export function kindOf(bytes: Buffer): 'object' | 'list' | undefined {
  const first = bytes[afterSpace(bytes, 0)];
  return first === OPEN_OBJECT ? 'object' : first === OPEN_LIST ? 'list' : undefined;
}

/** The members of the object or list that `bytes` holds. Throws a SyntaxError for what lies wrongly between them. */
export function* membersOf(bytes: Buffer): Generator<Member> {
  const kind = kindOf(bytes);
  const closer = kind === 'object' ? CLOSE_OBJECT : CLOSE_LIST;
  const expect = (isRight: boolean): void => {
    if (!isRight) throw new SyntaxError('The document is not JSON');
  };
  expect(kind !== undefined);
  let at = afterSpace(bytes, afterSpace(bytes, 0) + 1);
  for (let hasMore = bytes[at] !== closer; hasMore;) {
    const key = bytes.subarray(at, kind === 'object' ? afterString(bytes, at) : at);
    if (kind === 'object') {
      at = afterSpace(bytes, at + key.length);
      expect(key[0] === QUOTE && bytes[at++] === COLON);
    }
    const end = endOfValue(bytes, at);
    yield { key, start: at, end };
    hasMore = bytes[end] === COMMA;
    at = hasMore ? afterSpace(bytes, end + 1) : end;
  }
  expect(bytes[at] === closer && afterSpace(bytes, at + 1) === bytes.length);
}
