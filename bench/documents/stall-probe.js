// Loaded into the Larder that is measured. It notes how much processor time the main thread uses between two turns of
// its event loop. Unlike a client's wait, that does not grow when other processes take the cores. Linux only.
import { appendFileSync, readFileSync } from 'node:fs';
import { isMainThread } from 'node:worker_threads';

const INTERVAL = 5;

const millisecondsRun = () =>
  Number.parseInt(readFileSync('/proc/thread-self/schedstat', 'latin1'), 10) / 1e6;

if (isMainThread) {
  let last = millisecondsRun();
  setInterval(() => {
    const now = millisecondsRun();
    if (now - last > INTERVAL) appendFileSync(process.env.STALL_FILE, `${now - last}\n`);
    last = now;
  }, INTERVAL).unref();
}
