import type { FileHandle } from 'node:fs/promises';

export const SMALL_READ = 64 * 1024;
const LARGE_READ = 1024 * 1024;

// Large reads double the throughput of a transfer. Past this many at once, transfers use small ones,
// so that a crowd of slow clients costs 64 KiB each.
const MAX_LARGE_BUFFERS = 24;
const MAX_IDLE_SMALL_BUFFERS = 128;

const idleLarge: Buffer[] = [];
const idleSmall: Buffer[] = [];
let largeBuffers = 0;

function borrow(wanted: number): Buffer {
  if (wanted > SMALL_READ) {
    const idle = idleLarge.pop();
    if (idle) return idle;
    if (largeBuffers < MAX_LARGE_BUFFERS) {
      largeBuffers++;
      return Buffer.allocUnsafeSlow(LARGE_READ);
    }
  }
  return idleSmall.pop() ?? Buffer.allocUnsafeSlow(SMALL_READ);
}

function giveBack(buffer: Buffer): void {
  if (buffer.length === LARGE_READ) idleLarge.push(buffer);
  else if (idleSmall.length < MAX_IDLE_SMALL_BUFFERS) idleSmall.push(buffer);
}

/**
 * Reads up to `wanted` bytes, and a multiple of SMALL_READ if fewer, and lends them to `use`.
 * Returns how many there were, which is 0 at the end of the file.
 */
export async function lendChunk(
  file: FileHandle,
  position: number,
  wanted: number,
  use: (chunk: Buffer) => Promise<void> | void,
): Promise<number> {
  const buffer = borrow(wanted);
  try {
    const { bytesRead } = await file.read(buffer, 0, Math.min(wanted, buffer.length), position);
    if (bytesRead > 0) await use(buffer.subarray(0, bytesRead));
    return bytesRead;
  } finally {
    giveBack(buffer);
  }
}
