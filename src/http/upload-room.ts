import { Allowance } from '../common/allowance.js';
import { Signal, TIMED_OUT, within } from '../common/async.js';
import { shareOf, Shares } from '../common/shares.js';
import type { LimitsConfig } from '../config/types.js';

const WHAT = 'bytes being uploaded (limits.spool_size)';

export interface Upload {
  /** Waits until there is room for this many more bytes. Throws BUSY if nothing moves that could make any. */
  grow(bytes: number): Promise<void>;
  end(): void;
}

/**
 * The part of the spool that uploads get, and each client's share of that. They take it as their bytes arrive, so
 * several could each hold some and wait for the rest. One of each client's may therefore go on past the limits.
 */
export class UploadRoom {
  readonly #all: Allowance;
  readonly #shares: Shares;
  readonly #queueTimeout: number;
  /** By client: the upload that is past the limits. Its entry is a new one each time that it grows. */
  readonly #overdrafts = new Map<string, { upload: Upload }>();
  readonly #ended = new Signal();

  constructor({ spoolSize, queueTimeout }: LimitsConfig) {
    this.#all = new Allowance(WHAT, shareOf(spoolSize), 0);
    this.#shares = new Shares(WHAT, this.#all.capacity, 0);
    this.#queueTimeout = queueTimeout;
  }

  begin(client: string): Upload {
    const share = this.#shares.of(client);
    let held = 0;
    const tryTake = (bytes: number): boolean => {
      if (this.#all.used + bytes > this.#all.capacity || !share.tryTake(bytes)) return false;
      held += bytes;
      return this.#all.tryTake(bytes);
    };
    const upload: Upload = {
      grow: async (bytes) => {
        for (;;) {
          const overdraft = this.#overdrafts.get(client);
          if (overdraft?.upload !== upload && tryTake(bytes)) return;
          if (!overdraft || overdraft.upload === upload) {
            this.#overdrafts.set(client, { upload });
            return;
          }
          const isQuiet = (await within(this.#queueTimeout, this.#ended.wait())) === TIMED_OUT;
          if (isQuiet && this.#overdrafts.get(client) === overdraft) throw share.refusal();
        }
      },
      end: () => {
        share.giveBack(held);
        this.#all.giveBack(held);
        if (this.#overdrafts.get(client)?.upload === upload) this.#overdrafts.delete(client);
        this.#ended.notify();
      },
    };
    return upload;
  }
}
