import { countIn, nextPageLink, type Request } from '../../common/exchange.js';
import { Smallest } from '../../common/smallest.js';

const MAX_PAGE_SIZE = 10_000;

/** The specification's lexical order, which ignores case. Case only breaks ties. */
function compareNames(a: string, b: string): number {
  const [left, right] = a.toLowerCase() === b.toLowerCase() ? [a, b] : [a.toLowerCase(), b.toLowerCase()];
  return left < right ? -1 : Number(left > right);
}

export interface NameSelection {
  size: number;
  last: string;
}

export function nameSelectionOf(request: Request): NameSelection {
  return {
    size: Math.min(countIn(request, 'n', MAX_PAGE_SIZE), MAX_PAGE_SIZE),
    last: request.query.get('last') ?? '',
  };
}

/** The page that `n` and `last` select from any number of names, which may come in any order and more than once. */
export class NamePage {
  readonly #smallest: Smallest<string>;

  /** `repeats` is how often one name may be added. */
  constructor(
    readonly selection: NameSelection,
    repeats = 1,
  ) {
    this.#smallest = new Smallest((selection.size + 1) * repeats, compareNames);
  }

  add(name: string): void {
    if (compareNames(name, this.selection.last) > 0) this.#smallest.add(name);
  }

  /** Those of the page, and at least one more if there are any. */
  candidates(): string[] {
    return [...new Set(this.#smallest.sorted())];
  }

  result(request: Request): { names: string[]; headers: Record<string, string> } {
    const { size } = this.selection;
    const all = this.candidates();
    const names = all.slice(0, size);
    const last = all.length > names.length ? names.at(-1) : undefined;
    return {
      names,
      headers: last === undefined ? {} : { link: nextPageLink(request, { n: String(size), last }) },
    };
  }
}
