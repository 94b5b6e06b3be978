import { countIn, nextPageLink, type Request } from '../../common/exchange.js';
import { Smallest } from '../../common/smallest.js';

const MAX_PAGE_SIZE = 10_000;

/** The specification's lexical order, which ignores case. Case only breaks ties. */
function compareNames(a: string, b: string): number {
  const [left, right] = a.toLowerCase() === b.toLowerCase() ? [a, b] : [a.toLowerCase(), b.toLowerCase()];
  return left < right ? -1 : Number(left > right);
}

/** The page that `n` and `last` select from any number of names, which may come in any order and more than once. */
export class NamePage {
  readonly #size: number;
  readonly #last: string;
  readonly #smallest: Smallest<string>;

  /** `repeats` is how often one name may be added. */
  constructor(
    private readonly request: Request,
    repeats = 1,
  ) {
    this.#size = Math.min(countIn(request, 'n', MAX_PAGE_SIZE), MAX_PAGE_SIZE);
    this.#last = request.query.get('last') ?? '';
    this.#smallest = new Smallest((this.#size + 1) * repeats, compareNames);
  }

  add(name: string): void {
    if (compareNames(name, this.#last) > 0) this.#smallest.add(name);
  }

  result(): { names: string[]; headers: Record<string, string> } {
    const all = [...new Set(this.#smallest.sorted())];
    const names = all.slice(0, this.#size);
    const last = all.length > names.length ? names.at(-1) : undefined;
    return {
      names,
      headers:
        last === undefined ? {} : { link: nextPageLink(this.request, { n: String(this.#size), last }) },
    };
  }
}
