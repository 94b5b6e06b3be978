/** The candidate that `word` is most likely a misspelling of, if any is close. */
export function nearest(word: string, candidates: Iterable<string>): string | undefined {
  const typed = simplify(word).slice(0, 100);
  let best: string | undefined;
  let bestDistance = Math.max(2, Math.floor(typed.length / 3) + 1);
  let longerForm: string | undefined;
  for (const candidate of candidates) {
    const known = simplify(candidate);
    const distance = editDistance(typed, known);
    if (distance < bestDistance) [best, bestDistance] = [candidate, distance];
    if (typed.length >= 3 && known.includes(typed)) longerForm ??= candidate;
  }
  return best ?? longerForm;
}

/** A name as a message may show it. A missing space or colon can join a secret to it, so only its first word. */
export function showName(text: string): string {
  const word = /^[\p{L}\p{N}_./-]{0,100}/u.exec(text)?.[0] ?? '';
  return word === text ? text : `${word}…`;
}

function simplify(word: string): string {
  return word
    .normalize('NFKC')
    .toLowerCase()
    .replace(/[\s_-]/g, '');
}

/** Insertions, deletions, substitutions and swaps of neighbours count one each. */
function editDistance(a: string, b: string): number {
  const rows: number[][] = [];
  const at = (i: number, j: number) => (i === 0 || j === 0 ? i + j : (rows[i]?.[j] ?? 0));
  for (let i = 1; i <= a.length; i++) {
    const row: number[] = (rows[i] = []);
    for (let j = 1; j <= b.length; j++) {
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      row[j] = Math.min(
        at(i - 1, j) + 1,
        at(i, j - 1) + 1,
        at(i - 1, j - 1) + (a[i - 1] === b[j - 1] ? 0 : 1),
        swapped ? at(i - 2, j - 2) + 1 : Infinity,
      );
    }
  }
  return at(a.length, b.length);
}
