/**
 * JSON whose bulk is one long list or map, such as a packument's versions. That is read and written a member at a
 * time, so memory holds the document's bytes and never all of its values.
 */
import { LarderError } from '../errors.js';
import { isJsonObject, type JsonObject, MAX_JSON_VALUES, parseJson, tooManyValues } from '../json.js';
import { kindOf, type Member, membersOf } from './json-scan.js';

const MAX_MAP_SIZE = 500_000;
const MAX_LIST_SIZE = 5_000_000;

/** Members by key, each still as text. */
export type UnparsedMap = Record<string, Buffer>;

/**
 * Parses an object except for the member `field`, which keeps its place as null and is returned as text.
 * Throws a SyntaxError for anything but an object.
 */
export function parseAllBut(
  bytes: Buffer,
  field: string,
  kind: 'object' | 'list',
): { rest: JsonObject; bulk: Buffer | undefined } {
  const wanted = Buffer.from(JSON.stringify(field));
  let found: Member | undefined;
  let count = 0;
  for (const member of membersOf(bytes)) {
    if (++count > MAX_JSON_VALUES) throw tooManyValues(MAX_JSON_VALUES);
    if (member.key.equals(wanted)) found = member;
  }
  const value = found && bytes.subarray(found.start, found.end);
  const bulk = value && kindOf(value) === kind ? value : undefined;
  const rest =
    found && bulk
      ? parseJson(bytes.subarray(0, found.start), Buffer.from('null'), bytes.subarray(found.end))
      : parseJson(bytes);
  if (!isJsonObject(rest)) throw new SyntaxError('The document is not a JSON object');
  return { rest, bulk };
}

/** In the order that `JSON.parse` would give. It has no prototype, so any key is just a key. */
export function splitMap(bytes: Buffer | undefined): UnparsedMap {
  const map = Object.create(null) as UnparsedMap;
  let count = 0;
  for (const { key, start, end } of bytes ? membersOf(bytes) : []) {
    if (++count > MAX_MAP_SIZE) throw tooManyValues(MAX_MAP_SIZE);
    if (bytes) map[parseJson(key) as string] = bytes.subarray(start, end);
  }
  return map;
}

/** The members that are objects. The others are checked, and passed over. */
export function* objectsOfMap(map: UnparsedMap): Generator<[key: string, value: JsonObject]> {
  for (const [key, text] of Object.entries(map)) {
    const value = parseJson(text);
    if (isJsonObject(value)) yield [key, value];
  }
}

export function* objectsOfList(bytes: Buffer): Generator<JsonObject> {
  let count = 0;
  for (const { start, end } of membersOf(bytes)) {
    if (++count > MAX_LIST_SIZE) throw tooManyValues(MAX_LIST_SIZE);
    const value = parseJson(bytes.subarray(start, end));
    if (isJsonObject(value)) yield value;
  }
}

/** `JSON.parse` takes any depth, but `JSON.stringify` runs out of stack. */
export function stringify(value: unknown): string {
  try {
    return JSON.stringify(value);
  } catch (cause) {
    throw new LarderError('TOO_LARGE', 'The document is nested too deep', { cause });
  }
}

/** A member whose text is made while it is written. */
export class Written {
  constructor(readonly pieces: Iterable<string>) {}
}

function* joined(
  brackets: '{}' | '[]',
  members: Iterable<[label: string, value: unknown]>,
): Generator<string> {
  let separator = '';
  yield brackets.charAt(0);
  for (const [label, value] of members) {
    if (value === undefined) continue;
    yield separator + label;
    if (value instanceof Written) yield* value.pieces;
    else yield stringify(value);
    separator = ',';
  }
  yield brackets.charAt(1);
}

export function* mapLazily<T, R>(items: Iterable<T>, map: (item: T) => R): Generator<R> {
  for (const item of items) yield map(item);
}

export function writtenMap(members: Iterable<readonly [key: string, value: unknown]>): Written {
  return new Written(
    joined(
      '{}',
      mapLazily(members, ([key, value]) => [`${JSON.stringify(key)}:`, value]),
    ),
  );
}

export function writtenList(items: Iterable<unknown>): Written {
  return new Written(
    joined(
      '[]',
      mapLazily(items, (item) => ['', item]),
    ),
  );
}

/** The text of an object, some of whose own members may be `Written`. */
export function piecesOf(object: JsonObject): Iterable<string> {
  return writtenMap(Object.entries(object)).pieces;
}
