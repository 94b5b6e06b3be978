import * as yaml from 'js-yaml';
import { expandsTooFar } from '../../common/documents/chunks.js';
import { LarderError } from '../../common/errors.js';
import { isJsonObject, type JsonObject, tooManyValues } from '../../common/json.js';

// js-yaml exports its types, but its declarations do not say so. It is used here because it is many times quicker than `yaml`.
const { types } = yaml as unknown as { types: Record<'null' | 'bool' | 'merge', yaml.Type> };
// Numbers and dates stay as they are written, so that the version 1.10 does not become 1.1.
const SCHEMA = yaml.FAILSAFE_SCHEMA.extend({
  implicit: [types.null, types.bool, types.merge],
  // Other tags are ignored, or one `!!binary` description would fail the whole index.
  explicit: (['scalar', 'sequence', 'mapping'] as const).map(
    (kind) => new yaml.Type('', { kind, multi: true }),
  ),
});

/** Keys count too, and a list or map as several, since it takes more memory. A real chart version comes to about 100. */
const MAX_VALUES = 10_000_000;
const COLLECTION_WEIGHT = 4;
/** With aliases, a small document can list the same long entries again and again. */
const FREE_EXPANSION = 2 * 1024 * 1024;
const MAX_EXPANSION_RATIO = 4;
const MAX_EXPANDED_SIZE = 160 * 1024 * 1024;
const MAX_DEPTH = 100;

type Listener = yaml.LoadOptions['listener'];

/** Memory holds them all at once, so they share one limit of values. */
export function parseIndexes(inputs: Buffer[]): JsonObject[] {
  let values = 0;
  const count: Listener = (event, { kind }) => {
    if (event === 'open') return;
    values += kind === 'mapping' || kind === 'sequence' ? COLLECTION_WEIGHT : 1;
    if (values > MAX_VALUES) throw tooManyValues(MAX_VALUES);
  };
  return inputs.map((bytes) => parseIndex(bytes, count));
}

/** Throws unless it is a Helm index that, with every alias written out, is still in proportion to its size. */
function parseIndex(bytes: Buffer, listener: Listener): JsonObject {
  const limit = Math.min(MAX_EXPANDED_SIZE, FREE_EXPANSION + MAX_EXPANSION_RATIO * bytes.length);
  const index = load(takeText(bytes), listener);
  if (!isJsonObject(index) || !index.apiVersion)
    throw new LarderError('UPSTREAM_FAILED', "The upstream's index.yaml is not a Helm index");

  let size = 0;
  const measure = (value: unknown, depth: number): void => {
    size += 2 + depth + (typeof value === 'string' ? value.length : 0);
    if (size > limit || depth > MAX_DEPTH) throw expandsTooFar(limit);
    if (Array.isArray(value)) for (const item of value) measure(item, depth + 1);
    else if (isJsonObject(value)) {
      for (const key in value) {
        size += key.length;
        measure(value[key], depth + 1);
      }
    }
  };
  measure(index, 0);
  return index;
}

/** Gives up the bytes, which would otherwise stay in memory beside their text. */
function takeText(bytes: Buffer): string {
  const text = bytes.toString();
  if (bytes.length > FREE_EXPANSION) structuredClone(undefined, { transfer: [bytes.buffer as ArrayBuffer] });
  return text;
}

function load(text: string, listener: Listener): unknown {
  try {
    return yaml.load(text, { schema: SCHEMA, json: true, listener });
  } catch (cause) {
    if (cause instanceof LarderError) throw cause;
    throw new LarderError('UPSTREAM_FAILED', "The upstream's index.yaml is not valid YAML", { cause });
  }
}
