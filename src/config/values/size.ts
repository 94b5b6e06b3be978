import { InvalidValue } from '../errors.js';

const PREFIXES = ['K', 'M', 'G', 'T', 'P'];
const SIZE = /^(\d+(?:_\d+)*(?:\.\d+)?)\s*(?:([KMGTP])(i)?)?B?$/i;

/** Bytes. `GiB` and `Gi` count in 1024s, `GB` and `G` in 1000s. */
export function parseSize(text: string): number {
  const [, amount = 'NaN', prefix = '', binary] = SIZE.exec(text.trim()) ?? [];
  const power = PREFIXES.indexOf(prefix.toUpperCase()) + 1;
  const exact = Number(amount.replaceAll('_', '')) * (binary ? 1024 : 1000) ** power;
  const bytes = power === 0 ? exact : Math.round(exact);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidValue('is not a size. Write bytes, or a number with KiB, MiB, GiB or TiB, such as 20GiB.');
}

/** A parser for a size that cannot be 0. */
export function nonZeroSize(fix = 'Write a size such as 5GiB.') {
  return (text: string): number => {
    const bytes = parseSize(text);
    if (bytes > 0) return bytes;
    throw new InvalidValue(`cannot be 0. ${fix}`);
  };
}

export function formatSize(bytes: number): string | number {
  const units = PREFIXES.flatMap((prefix, index) => [
    { symbol: `${prefix}B`, size: 1000 ** (index + 1) },
    { symbol: `${prefix}iB`, size: 1024 ** (index + 1) },
  ]);
  const unit = units.findLast(({ size }) => bytes >= size && bytes % size === 0);
  return unit ? `${bytes / unit.size}${unit.symbol}` : bytes;
}
