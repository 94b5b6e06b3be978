import fc from 'fast-check';

/** Asserts that `check`, which throws to fail, passes for generated values. The seed is fixed, so runs repeat. */
export function forAll(t, name, arbitraries, check, numRuns = 300) {
  const property = fc.asyncProperty(...arbitraries, async (...values) => void (await check(...values)));
  return t.resolves(fc.assert(property, { seed: 1, numRuns, includeErrorInReport: true }), name);
}
