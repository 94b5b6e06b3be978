import { LarderError } from '../common/errors.js';

/** A failure longer ago than this says nothing about now. */
const TROUBLE_MEMORY = 60_000;
const FAILURES_BEFORE_COOLDOWN = 3;
const COOLDOWN = 1_000;

/** What is known of an upstream's state, from the requests that clients caused. It is never probed. */
export class UpstreamHealth {
  lastHeard: { isUp: boolean; at: number } | undefined;
  #failures = 0;
  #failedAt = 0;
  readonly #holds = new Map<string, { until: number; cause: LarderError }>();

  /** Whether the last thing heard of it was a recent failure. */
  get isTroubled(): boolean {
    return this.#failures > 0 && Date.now() - this.#failedAt < TROUBLE_MEMORY;
  }

  /** Whether it has just failed again and again, so that whoever has a copy should leave it alone. */
  get isCoolingDown(): boolean {
    return this.#failures >= FAILURES_BEFORE_COOLDOWN && Date.now() - this.#failedAt < COOLDOWN;
  }

  succeeded(): void {
    this.#failures = 0;
    this.lastHeard = { isUp: true, at: Date.now() };
  }

  failed(): void {
    this.#failures++;
    this.#failedAt = Date.now();
    this.lastHeard = { isUp: false, at: this.#failedAt };
  }

  /** Notes a silence that has not yet become a failure. */
  isSlow(): void {
    if (!this.isTroubled) this.failed();
  }

  /** Keeps the error's `Retry-After`, if it has one, for the requests of one quota group. */
  hold(group: string, cause: LarderError): void {
    const seconds = Number(cause.headers['retry-after']);
    if (seconds > 0) this.#holds.set(group, { until: Date.now() + seconds * 1000, cause });
  }

  throwIfHeld(group: string): void {
    const hold = this.#holds.get(group);
    const seconds = Math.ceil(((hold?.until ?? 0) - Date.now()) / 1000);
    if (!hold || seconds <= 0) return;
    const { code, message, details } = hold.cause;
    throw new LarderError(code, message, { details, headers: { 'retry-after': String(seconds) } });
  }
}
