/** Keeps the `limit` smallest of any number of items, in bounded memory. */
export class Smallest<T> {
  #items: T[] = [];
  #cutoff: T | undefined;

  constructor(
    private readonly limit: number,
    private readonly compare: (a: T, b: T) => number,
  ) {}

  add(item: T): void {
    if (this.#cutoff !== undefined && this.compare(item, this.#cutoff) > 0) return;
    this.#items.push(item);
    if (this.#items.length >= 2 * this.limit) this.#cutoff = this.sorted().at(-1);
  }

  sorted(): T[] {
    this.#items = this.#items.sort(this.compare).slice(0, this.limit);
    return this.#items;
  }
}
