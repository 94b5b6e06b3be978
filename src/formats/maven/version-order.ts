/**
 * Maven's order of versions. A version is a list of numbers and words; a `-`, or a change between digits and
 * letters, starts a nested list. Trailing zeros and release words count for nothing, so 1.0-ga equals 1.
 */
type Part = bigint | string | Part[];

const ALIASES = new Map([
  ['ga', ''],
  ['final', ''],
  ['release', ''],
  ['cr', 'rc'],
]);
/** Only directly before a number. */
const SHORT_FORMS = new Map([
  ['a', 'alpha'],
  ['b', 'beta'],
  ['m', 'milestone'],
]);
/** The empty word is a release. Any other word comes after these, alphabetically. */
const KNOWN_WORDS = ['alpha', 'beta', 'milestone', 'rc', 'snapshot', '', 'sp'];

const isDigits = (token: string | undefined): boolean => token !== undefined && /^\d/.test(token);
const isWord = (token: string | undefined): boolean => token !== undefined && /^[^\d.-]/.test(token);

function parse(version: string): Part[] {
  const root: Part[] = [];
  const lists = [root];
  let list = root;
  const nest = (): void => {
    list.push((list = []));
    lists.push(list);
  };
  const tokens = version.toLowerCase().match(/\d+|[^\d.-]+|[.-]/g) ?? [];
  for (const [index, token] of tokens.entries()) {
    const [previous, next] = [tokens[index - 1], tokens[index + 1]];
    if (isDigits(token)) {
      if (isWord(previous)) nest();
      list.push(BigInt(token));
    } else if (isWord(token)) {
      // `.x` at the end or before a number counts as `-x`.
      if (isDigits(previous) || (list.length > 0 && (next === undefined || isDigits(next)))) nest();
      list.push((isDigits(next) ? SHORT_FORMS.get(token) : undefined) ?? ALIASES.get(token) ?? token);
    } else {
      if (!isDigits(previous) && !isWord(previous)) list.push(0n);
      if (token === '-') nest();
    }
  }
  for (const each of lists.reverse()) trim(each);
  return root;
}

function trim(list: Part[]): void {
  for (let index = list.length - 1; index >= 0; index--) {
    const part = list[index];
    if (part === 0n || part === '' || (Array.isArray(part) && part.length === 0)) list.splice(index, 1);
    else if (!Array.isArray(part)) return;
  }
}

function order<T>(a: T, b: T): number {
  return a < b ? -1 : Number(a > b);
}

function rankOf(word: string): string {
  return KNOWN_WORDS.includes(word) ? String(KNOWN_WORDS.indexOf(word)) : `${KNOWN_WORDS.length}-${word}`;
}

/** A word is below a list, and a list below a number. */
function kindOf(part: Part): number {
  return typeof part === 'string' ? 0 : typeof part === 'bigint' ? 2 : 1;
}

function emptyLike(part: Part): Part {
  return typeof part === 'string' ? '' : typeof part === 'bigint' ? 0n : [];
}

function compareParts(a: Part, b: Part): number {
  if (typeof a === 'string' && typeof b === 'string') return order(rankOf(a), rankOf(b));
  if (typeof a === 'bigint' && typeof b === 'bigint') return order(a, b);
  if (!Array.isArray(a) || !Array.isArray(b)) return kindOf(a) - kindOf(b);
  for (let index = 0; index < Math.max(a.length, b.length); index++) {
    const either = a[index] ?? b[index] ?? 0n;
    const result = compareParts(a[index] ?? emptyLike(either), b[index] ?? emptyLike(either));
    if (result !== 0) return result;
  }
  return 0;
}

export function compareVersions(a: string, b: string): number {
  return compareParts(parse(a), parse(b));
}

/** Oldest first, each once. Maven's order has ties and even circles, so it starts from a fixed one. */
export function sortVersions(versions: Iterable<string>): string[] {
  const parsed = [...new Set(versions)].sort().map((text) => ({ text, parts: parse(text) }));
  return parsed.sort((a, b) => compareParts(a.parts, b.parts)).map(({ text }) => text);
}
