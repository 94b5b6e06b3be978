import { spawn } from 'node:child_process';
import { connect } from 'node:net';
import { delimiter } from 'node:path';

import { findProgram, SEARCH_PATH } from './programs.js';
import { until } from './scratch.js';

// Where the kernel can do it, a child dies with its parent, even when the runner kills a test that hangs.
const DIE_WITH_PARENT = findProgram('setpriv') ? ['setpriv', '--pdeathsig', 'KILL'] : [];

/** Node, without its optimiser if this process is. One that lives a few seconds spends more on it than it gains. */
export const NODE = [process.execPath, ...process.execArgv.filter((flag) => flag === '--no-opt')];

// tap shows an error's properties, but only the first line of its message.
const failure = (command, what, output) =>
  Object.assign(new Error(`${command.join(' ')} ${what}`), { output });

/**
 * Starts `command` (program and arguments) with nothing in its environment but PATH and `env`.
 * The environment is set by `env -i` because tap patches `spawn` to put its loader into every child.
 */
export function startProcess(command, { env = {}, cwd, ipc = false } = {}) {
  const variables = Object.entries({ PATH: SEARCH_PATH.join(delimiter), ...env })
    .filter(([, value]) => value !== undefined)
    .map(([name, value]) => `${name}=${value}`);
  if (ipc) variables.push('NODE_CHANNEL_FD=3');
  const child = spawn('env', ['-i', ...variables, ...DIE_WITH_PARENT, ...command], {
    cwd,
    stdio: ['ignore', 'pipe', 'pipe', ...(ipc ? ['ipc'] : [])],
  });

  const printed = { stdout: '', stderr: '', both: '' };
  for (const stream of ['stdout', 'stderr']) {
    child[stream].setEncoding('utf8').on('data', (text) => {
      printed[stream] += text;
      printed.both += text;
    });
  }
  const exited = new Promise((resolve, reject) => child.once('close', resolve).once('error', reject));
  const isRunning = () => child.exitCode === null && child.signalCode === null;
  const end = (signal) => {
    child.kill(signal);
    return exited;
  };

  return {
    child,
    printed,
    /** The exit code, or null after death by a signal. */
    exited,
    isRunning,
    stop: () => end('SIGTERM'),
    kill: () => end('SIGKILL'),

    /** Polls `isReady`. If the process ends or takes too long, fails with what it printed. */
    async ready(isReady, { timeout = 90_000 } = {}) {
      try {
        return await until(
          async () => {
            const value = await isReady();
            if (!value && !isRunning()) throw new Error(`Exit code ${await exited}`);
            return value;
          },
          { timeout },
        );
      } catch (error) {
        await end('SIGKILL');
        throw failure(command, `did not start: ${error.message}`, printed.both);
      }
    },
  };
}

/** Runs `command` to its end, whatever its exit code. */
export async function attempt(command, options) {
  const { exited, printed } = startProcess(command, options);
  return { code: await exited, stdout: printed.stdout, stderr: printed.stderr };
}

/** Runs `command` and returns its standard output. Fails with all that it printed unless it exits with 0. */
export async function run(command, options) {
  const { code, stdout, stderr } = await attempt(command, options);
  if (code !== 0) throw failure(command, `exited with ${code}`, stdout + stderr);
  return stdout;
}

/** Whether something listens on a loopback port, or on a Unix socket given by its path. */
export function accepts(portOrPath) {
  return new Promise((resolve) => {
    const socket = typeof portOrPath === 'number' ? connect(portOrPath, '127.0.0.1') : connect(portOrPath);
    socket.once('error', () => resolve(false));
    socket.once('connect', () => {
      socket.destroy();
      resolve(true);
    });
  });
}
