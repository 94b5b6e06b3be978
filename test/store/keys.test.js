import fc from 'fast-check';
import t from 'tap';
import { decodeSegment, objectPath } from '#dist/store/filesystem/file-names.js';
import { keyOf } from '#dist/store/keys.js';

const RUNS = { seed: 1, numRuns: 1000 };
const segment = fc.oneof(
  fc.string({ unit: 'binary', maxLength: 8 }),
  fc.string({ unit: fc.constantFrom(...'aA.%/~q-@+^2Fé'), maxLength: 5 }),
  fc
    .tuple(fc.constantFrom('x', 'É', '😀'), fc.nat(400), fc.string())
    .map(([unit, count, end]) => unit.repeat(count) + end),
);
const path = fc.array(segment, { minLength: 1, maxLength: 6 });

t.test('a key fits S3, its clones and any filesystem', async (t) => {
  const fits = (segments) => {
    const key = keyOf(['repo', ...segments]);
    const names = objectPath(key).split('/');
    return (
      Buffer.byteLength(key) <= 768 &&
      key.isWellFormed() &&
      key.split('/').every((part) => !['', '.', '..'].includes(part) && Buffer.byteLength(part) <= 255) &&
      names.every((name) => /^[a-z0-9._^%@+-]{1,255}$/.test(name) && name !== '.' && name !== '..')
    );
  };
  t.doesNotThrow(() => fc.assert(fc.property(path, fits), RUNS));
});

t.test('different paths never share a file', async (t) => {
  const owners = new Map();
  const isAlone = (segments, variant) => {
    const owner = JSON.stringify([segments, variant]);
    const file = objectPath(keyOf(segments, variant));
    if (!owners.has(file)) owners.set(file, owner);
    return owners.get(file) === owner;
  };
  t.doesNotThrow(() => fc.assert(fc.property(path, fc.constantFrom('', 'a=1'), isAlone), RUNS));
});

t.test('a file name leads back to its key', async (t) => {
  const returns = (text) => {
    const key = keyOf([text]);
    return decodeSegment(objectPath(key).replaceAll('+/', '').slice(0, -1)) === key;
  };
  t.doesNotThrow(() => fc.assert(fc.property(segment, returns), RUNS));
});
