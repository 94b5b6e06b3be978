import { InvalidValue } from '../errors.js';

const SECOND = 1000;
const DAY = 86_400 * SECOND;
const UNITS = [
  { symbol: 'd', spellings: /^(d|days?)$/i, length: DAY },
  { symbol: 'h', spellings: /^(h|hrs?|hours?)$/i, length: 3600 * SECOND },
  // A capital M may be meant as months.
  { symbol: 'm', spellings: /^(m|[Mm]in(ute)?s?)$/, length: 60 * SECOND },
  { symbol: 's', spellings: /^(s|secs?|seconds?)$/i, length: SECOND },
  { symbol: 'ms', spellings: /^ms$/i, length: 1 },
];
const TERM = /(\d+(?:\.\d+)?)\s*([a-z]+)\s*/giy;
// Node fires a timer of more than 2^31 ms at once.
const LONGEST_TIMER = 24 * DAY;

/** Milliseconds, from seconds or from terms such as `5m` and `1h30m`. */
export function parseDuration(text: string): number {
  const written = text.trim().replace(/(?<=\d)_(?=\d)/g, '');
  const terms = /^\d+(\.\d+)?$/.test(written) ? `${written}s` : written;
  let total = 0;
  const rest = terms.replace(TERM, (_term, amount: string, unit: string) => {
    total += Number(amount) * (UNITS.find(({ spellings }) => spellings.test(unit))?.length ?? NaN);
    return '';
  });
  // A tiny duration must not round to 0, which has meanings of its own.
  const milliseconds = total > 0 ? Math.max(1, Math.round(total)) : total;
  if (terms !== '' && rest === '' && Number.isSafeInteger(milliseconds)) return milliseconds;
  throw new InvalidValue('is not a duration. Write seconds, or a number with ms, s, m, h or d, such as 5m.');
}

/** A duration that a timer can run for. 0 does not wait. */
export function parseWait(text: string): number {
  const duration = parseDuration(text);
  if (duration <= LONGEST_TIMER) return duration;
  throw new InvalidValue(`is too long. Write ${formatDuration(LONGEST_TIMER)} or less.`);
}

export function parseTimeout(text: string): number {
  const duration = parseWait(text);
  if (duration > 0) return duration;
  throw new InvalidValue('cannot be 0. Write a duration such as 30s.');
}

export function formatDuration(milliseconds: number): string | 0 {
  const unit = UNITS.find(({ length }) => milliseconds % length === 0);
  return milliseconds === 0 || !unit ? 0 : `${milliseconds / unit.length}${unit.symbol}`;
}
