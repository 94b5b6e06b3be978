import { Worker } from 'node:worker_threads';
import { Allowance } from './allowance.js';
import { Deferred } from './async.js';
import { readAll, type Source } from './content.js';
import { type ErrorCode, LarderError, systemCode } from './errors.js';
import type { Quarantine } from './quarantine.js';

/** Below this, the work takes a few milliseconds and is done in place. */
const INLINE_SIZE = 128 * 1024;
const QUEUE_TIMEOUT = 120_000;
const WORKER_HEAP_MB = 2048;
/** An idle worker is ended, which gives all of its memory back. */
const WORKER_IDLE_TIME = 5_000;

/** A pure function from documents to a document, exported by a module under the name `transform`. */
export type Transform<Options> = (
  inputs: Buffer[],
  options: Options,
  /** One for each input. */
  quarantines: (Quarantine | undefined)[],
) => Promise<Buffer | undefined> | Buffer | undefined;

export interface Task {
  module: string;
  inputs: Uint8Array[];
  options: unknown;
  quarantines: (Quarantine | undefined)[];
}

export type TaskResult = { output: Uint8Array | undefined } | { code: ErrorCode; message: string };

// One at a time, so that memory holds one large parsed document at most.
const turns = new Allowance('large documents being processed', 1, QUEUE_TIMEOUT);
let idle: { worker: Worker; timer: NodeJS.Timeout } | undefined;

function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.from(bytes.buffer, bytes.byteOffset, bytes.byteLength);
}

export async function runTask({ module, inputs, options, quarantines }: Task): Promise<Buffer | undefined> {
  const { transform } = (await import(module)) as { transform: Transform<unknown> };
  return transform(inputs.map(asBuffer), options, quarantines);
}

/** Reads `sources` and runs a module's transform on them, on another thread if that would hold up other requests. */
export async function offload(
  module: URL,
  sources: readonly Source[],
  options: unknown,
  inlineSize = INLINE_SIZE,
): Promise<Buffer | undefined> {
  const read = async (): Promise<Task> => ({
    module: module.href,
    inputs: await Promise.all(sources.map(({ content }) => readAll(content))),
    options,
    quarantines: sources.map(({ quarantine }) => quarantine),
  });
  if (sources.reduce((sum, { size = Infinity }) => sum + size, 0) <= inlineSize) return runTask(await read());
  await turns.take();
  try {
    const result = await inWorker(await read());
    if ('code' in result) throw new LarderError(result.code, result.message);
    return result.output && asBuffer(result.output);
  } finally {
    turns.giveBack();
  }
}

async function inWorker(task: Task): Promise<TaskResult> {
  clearTimeout(idle?.timer);
  const worker =
    idle?.worker ??
    new Worker(new URL('./offload-worker.js', import.meta.url), {
      resourceLimits: { maxOldGenerationSizeMb: WORKER_HEAP_MB },
    });
  idle = undefined;
  const result = new Deferred<TaskResult>();
  worker
    .removeAllListeners('error')
    .once('message', result.resolve)
    .on('error', result.reject)
    .postMessage(task);
  const answer = await result.promise.catch((cause: unknown) => {
    if (systemCode(cause) !== 'ERR_WORKER_OUT_OF_MEMORY') throw cause;
    throw new LarderError(
      'UPSTREAM_FAILED',
      `The document needs more than ${WORKER_HEAP_MB} MB of memory to read`,
    );
  });
  const end = (): void => {
    idle = undefined;
    void worker.terminate();
  };
  idle = { worker, timer: setTimeout(end, WORKER_IDLE_TIME).unref() };
  worker.unref();
  return answer;
}
