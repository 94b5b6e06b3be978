// What is seen of the server from outside a trial: its health, and its log.
import { setTimeout as sleep } from 'node:timers/promises';

import { exchange } from './wire.js';

const HEALTH = { bytes: Buffer.from('GET /health HTTP/1.1\r\nhost: larder.test\r\n\r\n'), methods: ['GET'] };
const INTERVAL = 200;
/** Generous, since a test never measures speed. The report has the longest wait. */
const FROZEN = 5_000;
const ERROR_LEVEL = 50;

export class Watch {
  checks = 0;
  slowest = 0;
  /** False once a check has had no answer. */
  isAlive = true;
  #larder;
  #faults = [];
  #isStopped = false;
  #polling;

  constructor(larder) {
    this.#larder = larder;
    this.#polling = this.#poll();
  }

  async #poll() {
    while (!this.#isStopped) {
      await this.check();
      await sleep(INTERVAL);
    }
  }

  async check() {
    if (!this.isAlive) return;
    const startedAt = performance.now();
    const { responses } = await exchange(Number(new URL(this.#larder.url).port), HEALTH);
    const wait = Math.round(performance.now() - startedAt);
    this.checks++;
    this.slowest = Math.max(this.slowest, wait);
    const status = responses[0]?.status;
    if (status === undefined) this.isAlive = false;
    else if (status !== 200 || wait > FROZEN)
      this.#faults.push({ what: `/health gave ${status} after ${wait} ms` });
  }

  /** Since the last call. A fault from the log has the `id` of its request. */
  takeFaults() {
    const logged = this.#larder.logs
      .splice(0)
      .filter(({ level }) => level >= ERROR_LEVEL)
      .map(({ id, msg, err }) => ({ id, what: `the log says "${msg}": ${err?.stack ?? ''}` }));
    return [...this.#faults.splice(0), ...logged];
  }

  async stop() {
    this.#isStopped = true;
    await this.#polling;
    await this.check();
  }
}
