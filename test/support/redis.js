import { run, startProcess } from './processes.js';
import { freePort, scratchDir } from './scratch.js';

/** A real Redis that keeps nothing on disk: after `stop()` and `start()` it is empty, on the same port. */
export async function startRedis(t) {
  const dir = scratchDir(t);
  const port = String(await freePort());
  let server;

  const redis = {
    url: `redis://127.0.0.1:${port}`,
    async start() {
      if (server?.isRunning()) return;
      server = startProcess(['redis-server', '--bind', '127.0.0.1', '--port', port, '--save', ''], {
        cwd: dir,
      });
      await server.ready(() => server.printed.stdout.includes('Ready to accept connections'));
    },
    stop: () => server.kill(),
    /** Keeps the connections open and answers nothing. */
    pause: () => server.child.kill('SIGSTOP'),
    resume: () => server.child.kill('SIGCONT'),
    /** Runs one command through redis-cli and returns its output. */
    command: async (...args) => (await run(['redis-cli', '-h', '127.0.0.1', '-p', port, ...args])).trim(),
    flush: () => redis.command('FLUSHALL'),
  };

  t.teardown(redis.stop);
  await redis.start();
  return redis;
}
