import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

const COLLECT_EVERY = 8 * 1024 * 1024;

type Collect = (options: { type: 'minor' }) => void;

let collect: Collect | undefined;
let spent = 0;

function findCollector(): Collect {
  setFlagsFromString('--expose-gc');
  // On busy cores the sweeper's thread falls behind, and dead buffers pile up behind it.
  setFlagsFromString('--no-concurrent-array-buffer-sweeping');
  return (runInNewContext('globalThis.gc') as Collect | undefined) ?? (() => undefined);
}

/**
 * Counts the bytes of a buffer that is used once, as each chunk from a socket is. V8 sees only their small wrappers,
 * and would let some 60 MiB of them gather. A young collection now and then takes well under a millisecond.
 */
export function noteSpent(bytes: number): void {
  spent += bytes;
  if (spent < COLLECT_EVERY) return;
  spent = 0;
  (collect ??= findCollector())({ type: 'minor' });
}
