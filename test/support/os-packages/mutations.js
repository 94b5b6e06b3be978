import fc from 'fast-check';

/** Copies of `bytes` with a few bytes between `start` and `end` replaced, often by the extremes of a length. */
export function mutationsOf(bytes, start = 0, end = bytes.length) {
  const place = fc.noBias(fc.integer({ min: start, max: end - 1 }));
  const value = fc.oneof(fc.constantFrom(0, 0x0a, 0x3c, 0x7f, 0xff), fc.nat(255));
  return fc.array(fc.tuple(place, value), { minLength: 1, maxLength: 4 }).map((changes) => {
    const copy = Buffer.from(bytes);
    for (const [at, byte] of changes) copy[at] = byte;
    return copy;
  });
}
