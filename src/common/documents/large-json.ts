/**
 * JSON whose bulk is one long list or map, such as a packument's versions. That is read and written a member at a
 * time, so memory holds the document's bytes and never all of its values.
 */
import { LarderError, tooLargeToTake } from '../errors.js';
import { isJsonObject, type JsonObject, MAX_JSON_VALUES, parseJson, tooManyValues } from '../json.js';
import { kindOf, type Member, membersOf } from './json-scan.js';

const MAX_MAP_SIZE = 500_000;
/** Of all of a map's keys, which memory holds at once. */
const MAX_KEYS_SIZE = 16 * 1024 * 1024;
const MAX_LIST_SIZE = 5_000_000;
/** A character can be written as an escape of six. */
const MAX_ESCAPE_LENGTH = 6;

/** Members by key, each still as text. */
export type UnparsedMap = Record<string, Buffer>;

/** The last member called `field`, which is the one that `JSON.parse` keeps, if that is of this kind. */
export function findMember(bytes: Buffer, field: string, kind: 'object' | 'list'): Member | undefined {
  const longest = MAX_ESCAPE_LENGTH * field.length + '""'.length;
  let found: Member | undefined;
  let count = 0;
  for (const member of membersOf(bytes)) {
    if (++count > MAX_JSON_VALUES) throw tooManyValues(MAX_JSON_VALUES);
    if (member.key.length <= longest && parseJson(member.key) === field) found = member;
  }
  return found && kindOf(bytes.subarray(found.start, found.end)) === kind ? found : undefined;
}

/**
 * Parses an object except for the member `field`, which keeps its place as null and is returned as text.
 * Throws a SyntaxError for anything but an object.
 */
export function parseAllBut(
  bytes: Buffer,
  field: string,
  kind: 'object' | 'list',
): { rest: JsonObject; bulk: Buffer | undefined } {
  const found = findMember(bytes, field, kind);
  const bulk = found && bytes.subarray(found.start, found.end);
  const rest = found
    ? parseJson(bytes.subarray(0, found.start), Buffer.from('null'), bytes.subarray(found.end))
    : parseJson(bytes);
  if (!isJsonObject(rest)) throw new SyntaxError('The document is not a JSON object');
  return { rest, bulk };
}

/** In the order that `JSON.parse` would give. It has no prototype, so any key is just a key. */
export function splitMap(bytes: Buffer | undefined): UnparsedMap {
  const map = Object.create(null) as UnparsedMap;
  if (!bytes) return map;
  let count = 0;
  let keysSize = 0;
  for (const { key, start, end } of membersOf(bytes)) {
    if (++count > MAX_MAP_SIZE) throw tooManyValues(MAX_MAP_SIZE);
    if ((keysSize += key.length) > MAX_KEYS_SIZE)
      throw tooLargeToTake("The text of one map's keys", MAX_KEYS_SIZE);
    const name = parseJson(key) as string;
    // Nothing else would judge a member that a later one replaces.
    if (map[name]) parseJson(map[name]);
    map[name] = bytes.subarray(start, end);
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

/** The same for a list, none of whose members may be larger than `maxSize`. */
export function* objectsOfList(bytes: Buffer, maxSize = Infinity): Generator<JsonObject> {
  let count = 0;
  for (const { start, end } of membersOf(bytes)) {
    if (++count > MAX_LIST_SIZE) throw tooManyValues(MAX_LIST_SIZE);
    if (end - start > maxSize) throw tooLargeToTake('One entry of the document', maxSize);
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
