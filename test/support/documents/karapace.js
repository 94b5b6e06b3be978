import { fill, hexOf, PROSE } from './fill.js';

/** A registry of names, of a chosen size. */
export function karapaceRegistry(size) {
  const item = (n) =>
    `"env-${n}@latest":${JSON.stringify({ env_id: hexOf(n), name: PROSE, pushed_at: '2024-01-01T00:00:00Z' })}`;
  return fill(size, { head: '{"entries":{', item, separator: ',', tail: '}}' });
}
