import { setTimeout as sleep } from 'node:timers/promises';
import type { Dispatcher } from 'undici';
import { Allowance } from '../../common/allowance.js';
import { readBody, RequestError, type ServerClient } from '../server-client.js';

const ATTEMPTS = 3;
const MAX_RETRY_AFTER = 60;
const NO_TIMEOUT = 2 ** 31 - 1;

/** Reads paths through the server, which caches them: a few at a time, and each only once. */
export class Downloader {
  bytes = 0;
  readonly #turns: Allowance;
  readonly #drained = new Map<string, Promise<void>>();

  constructor(
    readonly server: ServerClient,
    concurrency: number,
  ) {
    this.#turns = new Allowance('downloads', concurrency, NO_TIMEOUT);
  }

  read(path: string): Promise<Buffer> {
    return this.#get(path, readBody);
  }

  drain(path: string): Promise<void> {
    const count = async ({ body }: Dispatcher.ResponseData): Promise<void> => {
      try {
        for await (const chunk of body as AsyncIterable<Buffer>) this.bytes += chunk.length;
      } catch {
        throw new RequestError(`The download of ${path} broke off; the server's log has the cause`);
      }
    };
    const done = this.#drained.get(path) ?? this.#get(path, count);
    this.#drained.set(path, done);
    return done;
  }

  async #get<T>(path: string, consume: (response: Dispatcher.ResponseData) => Promise<T>): Promise<T> {
    await this.#turns.take();
    try {
      for (let attempt = 1; ; attempt++) {
        try {
          return await consume(await this.server.request('GET', path, { 'accept-encoding': 'gzip' }));
        } catch (error) {
          const wait = error instanceof RequestError ? error.retryAfter : undefined;
          if (wait === undefined || wait > MAX_RETRY_AFTER || attempt === ATTEMPTS) throw error;
          await sleep(wait * 1000);
        }
      }
    } finally {
      this.#turns.giveBack();
    }
  }
}
