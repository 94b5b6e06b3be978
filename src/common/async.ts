import { ignore } from './errors.js';

export const TIMED_OUT = Symbol('timed out');

/** Waits for `promise`, but no longer than `milliseconds`. The work itself goes on. */
export async function within<T>(milliseconds: number, promise: Promise<T>): Promise<T | typeof TIMED_OUT> {
  let timer: NodeJS.Timeout | undefined;
  const timeout = new Promise<typeof TIMED_OUT>((resolve) => {
    timer = setTimeout(resolve, Math.max(0, milliseconds), TIMED_OUT);
  });
  try {
    return await Promise.race([promise, timeout]);
  } finally {
    clearTimeout(timer);
  }
}

/** A promise that is settled from outside. Its failure needs no listener. */
export class Deferred<T = void> {
  readonly promise: Promise<T>;
  resolve!: (value: T) => void;
  reject!: (error: unknown) => void;

  constructor() {
    this.promise = new Promise<T>((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.promise.catch(ignore);
  }
}

/** Lets any number of waiters sleep until some state changes. */
export class Signal {
  #next: Deferred | undefined;

  wait(): Promise<void> {
    this.#next ??= new Deferred();
    return this.#next.promise;
  }

  notify(): void {
    this.#next?.resolve();
    this.#next = undefined;
  }
}

/** Runs the tasks of one key one after another. */
export class KeyedMutex {
  readonly #tails = new Map<string, Promise<unknown>>();

  async run<T>(key: string, task: () => Promise<T>): Promise<T> {
    const result = (this.#tails.get(key) ?? Promise.resolve()).then(task);
    const tail = result.catch(ignore);
    this.#tails.set(key, tail);
    try {
      return await result;
    } finally {
      if (this.#tails.get(key) === tail) this.#tails.delete(key);
    }
  }
}

/** Gives concurrent callers with one key the result of one run. */
export class SharedRuns<T> {
  readonly #running = new Map<string, Promise<T>>();

  run(key: string, task: () => Promise<T>): Promise<T> {
    let result = this.#running.get(key);
    if (!result) {
      result = task().finally(() => this.#running.delete(key));
      this.#running.set(key, result);
    }
    return result;
  }
}

const STORE_CALLS_AT_ONCE = 16;

/** Maps a batch at a time, in order, so that a long list does not become as many calls at once. */
export async function* mapInBatches<T, R>(
  items: AsyncIterable<T> | Iterable<T>,
  map: (item: T) => Promise<R>,
): AsyncGenerator<R> {
  for await (const batch of inBatches(items, STORE_CALLS_AT_ONCE)) yield* await Promise.all(batch.map(map));
}

export async function mapAll<T, R>(
  items: AsyncIterable<T> | Iterable<T>,
  map: (item: T) => Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  for await (const result of mapInBatches(items, map)) results.push(result);
  return results;
}

export async function* inBatches<T>(
  items: AsyncIterable<T> | Iterable<T>,
  size: number,
): AsyncGenerator<T[]> {
  let batch: T[] = [];
  for await (const item of items) {
    batch.push(item);
    if (batch.length === size) {
      yield batch;
      batch = [];
    }
  }
  if (batch.length > 0) yield batch;
}

let turnEnd: Promise<void> | undefined;

/** Resolves once the event loop has read every socket that is ready, for all who wait at once. */
export function endOfTurn(): Promise<void> {
  return (turnEnd ??= new Promise((resolve) => {
    setImmediate(() => {
      turnEnd = undefined;
      resolve();
    });
  }));
}
