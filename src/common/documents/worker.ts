import { parentPort } from 'node:worker_threads';
import { LarderError } from '../errors.js';
import { asReceived, type Job, type Outcome, runJob, toSend } from './messages.js';

async function outcomeOf(job: Job): Promise<Outcome> {
  try {
    return { result: await runJob(asReceived(job)) };
  } catch (error) {
    // Anything else ends the worker, and reaches the caller as its error.
    if (!(error instanceof LarderError)) throw error;
    const { code, message, details, headers, protocolCode } = error;
    return { code, message, options: { details, headers, protocolCode } };
  }
}

parentPort?.on('message', (job: Job) => {
  void outcomeOf(job).then((outcome) => parentPort?.postMessage(...toSend(outcome)));
});
