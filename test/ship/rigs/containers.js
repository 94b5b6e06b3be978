import { until } from '#support/scratch.js';

/** Containers on the sandbox's network, each removed when its test ends. */
export function containersOf(sandbox, docker) {
  async function start(t, args) {
    const id = (await docker('run', '--detach', '--pull=never', '--network=host', ...args)).trim();
    const logs = async () => {
      const { stdout, stderr } = await docker.attempt('logs', id);
      return stdout + stderr;
    };
    t.teardown(async () => {
      if (!t.passing()) t.comment(await logs());
      await docker('rm', '--force', '--volumes', id);
    });
    const container = {
      id,
      logs,
      state: async () => JSON.parse(await docker('inspect', '--format={{json .State}}', id)),
      exec: (...command) => docker.attempt('exec', id, ...command),
      async logged(message) {
        await until(
          async () => {
            const { Running } = await container.state();
            const text = await logs();
            if (text.includes(message)) return true;
            if (!Running) throw Object.assign(new Error('The container has ended'), { output: text });
          },
          { timeout: 90_000, interval: 200 },
        );
      },
    };
    await container.logged('"listening"');
    return container;
  }

  /** A request from inside the sandbox. The status is 0 if there was no answer. */
  async function curl(url, ...flags) {
    const { stdout } = await sandbox.attempt(['curl', '-sgk', '-w', '\n%{http_code}', ...flags, url]);
    const end = stdout.lastIndexOf('\n');
    return { status: Number(stdout.slice(end)), text: stdout.slice(0, end) };
  }

  return { start, curl };
}
