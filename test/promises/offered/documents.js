// Takes parsed JSON and YAML apart, so that documents can be compared piece by piece.

export const isMapping = (value) => typeof value === 'object' && value !== null && !Array.isArray(value);

/** `[path, value]` for each plain value. Order in a list does not count: an item is `[]`, or what `nameOf` calls it. */
export function leavesOf(value, { nameOf = () => '' } = {}, path = '') {
  if (Array.isArray(value))
    return value.flatMap((item) => leavesOf(item, { nameOf }, `${path}[${nameOf(item) ?? ''}]`));
  if (!isMapping(value)) return [[path, value]];
  return Object.entries(value).flatMap(([key, child]) =>
    leavesOf(child, { nameOf }, path ? `${path}.${key}` : key),
  );
}

/** The name and type of each field of a JSON text, as traits. Nothing if it is not JSON. */
export function fieldsOf(text) {
  const document = parseJson(text);
  if (typeof document !== 'object') return [];
  return leavesOf(document).map(
    ([path, value]) => `field ${path}: ${value === null ? 'null' : typeof value}`,
  );
}

export function parseJson(text) {
  try {
    return JSON.parse(text);
  } catch {
    return undefined;
  }
}
