import { countValues } from './documents/json-scan.js';
import { LarderError, tooLargeToTake } from './errors.js';

/** Of what is parsed in one piece. A value can take two bytes in a document, and a hundred in memory. */
export const MAX_JSON_VALUES = 1_000_000;
const MAX_JSON_SIZE = 32 * 1024 * 1024;

export type JsonObject = Record<string, unknown>;

export function isJsonObject(value: unknown): value is JsonObject {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

export function tooManyValues(limit: number): LarderError {
  return new LarderError('TOO_LARGE', `The document, or one part of it, has more than ${limit} values`, {
    details: { limit },
  });
}

/** Parses the text that `parts` make up, after checking what that will cost. Throws a SyntaxError, or TOO_LARGE. */
export function parseJson(...parts: [Buffer, ...Buffer[]]): unknown {
  const size = parts.reduce((sum, { length }) => sum + length, 0);
  if (size > MAX_JSON_SIZE) throw tooLargeToTake('One part of the document', MAX_JSON_SIZE);
  const bytes = parts.length === 1 ? parts[0] : Buffer.concat(parts);
  if (size > MAX_JSON_VALUES && countValues(bytes, MAX_JSON_VALUES) > MAX_JSON_VALUES)
    throw tooManyValues(MAX_JSON_VALUES);
  return JSON.parse(bytes.toString());
}

/** Undefined for anything but a JSON object. */
export function parseJsonObject(text: Buffer | string): JsonObject | undefined {
  try {
    const value = parseJson(typeof text === 'string' ? Buffer.from(text) : text);
    return isJsonObject(value) ? value : undefined;
  } catch (error) {
    if (error instanceof SyntaxError) return undefined;
    throw error;
  }
}

export function jsonBytes(value: unknown): Buffer {
  return Buffer.from(JSON.stringify(value));
}

/** An empty one where the field holds anything else. */
export function objectAt(parent: JsonObject, field: string): JsonObject {
  const value = parent[field];
  return isJsonObject(value) ? value : {};
}

/** The objects in a list. Anything else in it, or in its place, is passed over. */
export function objectsIn(list: unknown): JsonObject[] {
  return Array.isArray(list) ? (list as unknown[]).filter(isJsonObject) : [];
}
