import { readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';

import { stringify } from 'yaml';

import { attempt, NODE, startProcess } from './processes.js';
import { freePort, scratchDir } from './scratch.js';

export const BUILT_CLI = [...NODE, fileURLToPath(new URL('../../dist/cli/main.js', import.meta.url))];
const { NODE_COMPILE_CACHE, NODE_V8_COVERAGE } = process.env;
const BASE_ENV = { AWS_EC2_METADATA_DISABLED: 'true', NODE_COMPILE_CACHE, NODE_V8_COVERAGE };

/** Runs the built command to its end: `{ code, stdout, stderr }`. */
export function runLarder(args, { env, cwd } = {}) {
  return attempt([...BUILT_CLI, ...args], { env: { ...BASE_ENV, ...env }, cwd });
}

/**
 * Serves `config` (what remotes.yaml would hold) from a real process until the test ends.
 * Options: `env`; `dir`, for the config and the data; `listen`; `cli`, the command of another installation.
 */
export async function startLarder(t, config = {}, options = {}) {
  const { env = {}, dir = scratchDir(t), cli = BUILT_CLI } = options;
  const configPath = join(dir, 'remotes.yaml');
  const dataPath = resolve(dir, config.storage?.path ?? 'data');
  const addressIsConfigured = config.server?.listen ?? env.LISTEN_ADDR;
  let listen = options.listen ?? (addressIsConfigured ? undefined : `127.0.0.1:${await freePort()}`);
  const runs = [];

  const larder = {
    url: '',
    pid: 0,
    dir,
    configPath,
    dataPath,
    /** The parsed log lines, of earlier runs too. */
    logs: [],
    output: () => runs.map((run) => run.printed.both).join(''),
    /** SIGTERM. Resolves with the exit code. */
    stop: () => runs.at(-1).stop(),
    kill: () => runs.at(-1).kill(),

    /** Starts again on the same port and data, stopping first if need be. */
    async restart() {
      await larder.stop();
      await launch();
    },

    /** Replaces the file in one step, so that a reload never reads half of it. */
    writeConfig(next) {
      writeFileSync(
        `${configPath}.new`,
        stringify({ ...next, storage: { path: dataPath, ...next.storage } }),
      );
      renameSync(`${configPath}.new`, configPath);
    },

    metrics: async () => (await fetch(`${larder.url}/metrics`)).text(),

    /** The largest resident size so far, in bytes. Linux only. */
    peakMemory() {
      const status = readFileSync(`/proc/${larder.pid}/status`, 'utf8');
      return Number(/^VmHWM:\s*(\d+) kB/m.exec(status)[1]) * 1024;
    },
  };

  async function launch() {
    const args = ['serve', '--config', configPath, ...(listen ? ['--listen', listen] : [])];
    const server = startProcess([...cli, ...args], { env: { ...BASE_ENV, ...env }, cwd: dir });
    runs.push(server);
    const firstLine = larder.logs.length;
    createInterface({ input: server.child.stdout }).on('line', (line) => {
      // A line can be cut short by SIGKILL.
      if (line.startsWith('{') && line.endsWith('}')) larder.logs.push(JSON.parse(line));
    });
    const { url } = await server.ready(() =>
      larder.logs.slice(firstLine).find(({ msg }) => msg === 'listening'),
    );
    Object.assign(larder, { url, pid: server.child.pid });
    listen = listen?.replace(/:0$/, `:${new URL(url).port}`);
  }

  larder.writeConfig(config);
  t.teardown(async () => {
    // Only a process that ends by itself writes its coverage.
    if (NODE_V8_COVERAGE) await Promise.race([runs.at(-1)?.stop(), sleep(2_000, undefined, { ref: false })]);
    await runs.at(-1)?.kill();
    if (t.passing?.() === false) t.comment(`Larder's last output:\n${larder.output().slice(-4000)}`);
  });
  await launch();
  return larder;
}
