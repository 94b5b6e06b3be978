import { Worker } from 'node:worker_threads';
import { Allowance } from '../allowance.js';
import { Deferred, TIMED_OUT, within } from '../async.js';
import { LarderError, systemCode } from '../errors.js';
import { asReceived, type Job, type Outcome, toSend } from './messages.js';

const MiB = 1024 * 1024;
const QUEUE_TIMEOUT = 120_000;
/** A last resort, since Node can lose the whole process to a worker that overruns it. Each parser has limits of its own. */
const HEAP_LIMITS = { maxOldGenerationSizeMb: 700, maxYoungGenerationSizeMb: 24 };

interface LaneOptions {
  what: string;
  /** Many times what the largest honest document takes. */
  deadline: number;
  /** Ending a worker is what gives all of its memory back. */
  idleTime: number;
}

/** One worker thread, which takes one job at a time. */
class Lane {
  readonly #turn: Allowance;
  #idle: { worker: Worker; timer: NodeJS.Timeout } | undefined;

  constructor(private readonly options: LaneOptions) {
    this.#turn = new Allowance(`${options.what} documents being read`, 1, QUEUE_TIMEOUT);
  }

  async run(prepare: () => Promise<Job>): Promise<unknown> {
    await this.#turn.take();
    try {
      const outcome = await this.#work(await prepare());
      if ('code' in outcome) throw new LarderError(outcome.code, outcome.message, outcome.options);
      return asReceived(outcome.result);
    } finally {
      this.#turn.giveBack();
    }
  }

  async #work(job: Job): Promise<Outcome> {
    const { deadline, idleTime } = this.options;
    clearTimeout(this.#idle?.timer);
    const worker =
      this.#idle?.worker ??
      new Worker(new URL('./worker.js', import.meta.url), { resourceLimits: HEAP_LIMITS });
    this.#idle = undefined;
    let isReusable = false;
    try {
      const answer = new Deferred<Outcome>();
      worker.removeAllListeners('error').once('message', answer.resolve).on('error', answer.reject);
      worker.postMessage(...toSend(job));
      const outcome = await within(deadline, answer.promise);
      if (outcome === TIMED_OUT) throw tooHard(`${deadline / 1000} s`);
      isReusable = idleTime > 0;
      return outcome;
    } catch (error) {
      if (systemCode(error) !== 'ERR_WORKER_OUT_OF_MEMORY') throw error;
      throw tooHard(`${HEAP_LIMITS.maxOldGenerationSizeMb} MiB of memory`);
    } finally {
      if (isReusable) this.#keep(worker);
      else await worker.terminate();
    }
  }

  #keep(worker: Worker): void {
    const end = (): void => {
      this.#idle = undefined;
      void worker.terminate();
    };
    this.#idle = { worker, timer: setTimeout(end, this.options.idleTime).unref() };
    worker.unref();
  }
}

function tooHard(limit: string): LarderError {
  return new LarderError('TOO_LARGE', `The document takes more than ${limit} to read`);
}

const small = new Lane({ what: 'small', deadline: 30_000, idleTime: 5_000 });
const medium = new Lane({ what: 'medium', deadline: 60_000, idleTime: 2_000 });
const large = new Lane({ what: 'large', deadline: 300_000, idleTime: 0 });

/** A document waits only for others of its own order of size, and memory holds one large one at most. */
export function laneFor(effort: number): Lane {
  return effort <= MiB ? small : effort <= 8 * MiB ? medium : large;
}
