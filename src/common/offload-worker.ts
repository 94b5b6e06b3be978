import { parentPort } from 'node:worker_threads';
import { LarderError } from './errors.js';
import { runTask, type Task, type TaskResult } from './offload.js';

async function answer(task: Task): Promise<void> {
  try {
    const output = await runTask(task);
    const ownsMemory = output !== undefined && output.byteLength === output.buffer.byteLength;
    parentPort?.postMessage(
      { output } satisfies TaskResult,
      ownsMemory ? [output.buffer as ArrayBuffer] : [],
    );
  } catch (error) {
    // Anything else ends the worker, and reaches the caller as its error.
    if (!(error instanceof LarderError)) throw error;
    parentPort?.postMessage({ code: error.code, message: error.message } satisfies TaskResult);
  }
}

parentPort?.on('message', (task: Task) => void answer(task));
