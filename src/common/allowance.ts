import { Deferred, TIMED_OUT, within } from './async.js';
import { busy, type LarderError } from './errors.js';

const MAX_WAITERS = 10_000;

interface Waiter {
  amount: number;
  granted: Deferred;
}

/** A bounded amount of something (downloads, bytes, files), handed out first come, first served. */
export class Allowance {
  #used = 0;
  readonly #waiters = new Set<Waiter>();

  constructor(
    /** Names the limit in the 503, such as `open files (limits.open_files)`. */
    private readonly what: string,
    readonly capacity: number,
    private readonly queueTimeout: number,
  ) {}

  get used(): number {
    return this.#used;
  }

  tryTake(amount = 1): boolean {
    if (this.#used + amount > this.capacity) return false;
    this.#used += amount;
    return true;
  }

  /** Queues for room, and throws BUSY when none comes in time. */
  async take(amount = 1): Promise<void> {
    if (this.#waiters.size === 0 && this.tryTake(amount)) return;
    if (this.#waiters.size >= MAX_WAITERS) throw this.refusal();
    const waiter = { amount, granted: new Deferred() };
    this.#waiters.add(waiter);
    const outcome = await within(this.queueTimeout, waiter.granted.promise);
    if (outcome === TIMED_OUT && this.#waiters.delete(waiter)) {
      this.#grant();
      throw this.refusal();
    }
  }

  refusal(): LarderError {
    return busy(this.what);
  }

  giveBack(amount = 1): void {
    this.#used -= amount;
    this.#grant();
  }

  #grant(): void {
    for (const waiter of this.#waiters) {
      if (!this.tryTake(waiter.amount)) return;
      this.#waiters.delete(waiter);
      waiter.granted.resolve();
    }
  }
}
