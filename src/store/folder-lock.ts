/**
 * Keeps a second process out of a data folder. Each claims it with an entry of its own, and then looks for others'.
 *
 * The entry is a listening Unix socket. The kernel knows whether its process lives, across containers too, so a
 * restart after `kill -9` need not wait. That says nothing from another machine, and some filesystems have no
 * sockets, so the entry's date is renewed every second as well.
 */
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { lstat, open, readdir, readFile, rename, rm, utimes, writeFile } from 'node:fs/promises';
import { connect, createServer, type Server } from 'node:net';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fingerprint } from '../common/digest.js';
import { ignore, StartupError, systemCode } from '../common/errors.js';
import { isMissing } from './disk-errors.js';

const ENTRY = /^lock-([0-9a-f]{8})-[0-9a-f]{8}$/;
const RENEW_INTERVAL = 1_000;
/** An entry whose date stands still for this long has lost its process. */
const SILENCE = 10_000;
/** One that is older than this is not watched at all. It allows for the difference between two machines' clocks. */
const SURELY_ABANDONED = 300_000;
const ATTEMPTS = 3;
/** Of a socket's path, on macOS. Node would cut a longer one short without a word. */
const MAX_SOCKET_PATH = 103;

export class FolderLock {
  /** Called if another process has taken the folder, while this one stood still or had lost its entry. */
  onLost: (error: unknown) => void = ignore;
  #name = '';
  #server: Server | undefined;
  #timer: NodeJS.Timeout | undefined;

  constructor(private readonly folder: string) {}

  /** Throws a StartupError if the folder is in use. */
  async take(): Promise<void> {
    const bootId = await readFile('/proc/sys/kernel/random/boot_id', 'utf8').catch(hostname);
    const kernel = fingerprint(bootId).slice(0, 8);
    for (let attempt = 1; ; attempt++) {
      await this.#claim(`lock-${kernel}-${randomBytes(4).toString('hex')}`);
      if (!(await this.#hasRival(kernel))) return;
      await this.release();
      if (attempt === ATTEMPTS) {
        throw new StartupError(
          `Another Larder is using the folder ${this.folder}; stop it, or give this one its own storage.path.`,
        );
      }
      // Two that started together have both stepped back.
      await sleep(Math.random() * 200);
    }
  }

  async release(): Promise<void> {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#server?.close();
    await rm(join(this.folder, this.#name), { force: true }).catch(ignore);
  }

  async #claim(name: string): Promise<void> {
    const path = join(this.folder, (this.#name = name));
    // It gets its name only once it answers, so that nobody takes it for a dead one.
    const draft = `new-${name}`;
    try {
      const server = (this.#server = createServer((socket) => socket.destroy()).unref());
      await this.#withSocketPath(draft, (socketPath) =>
        once(server.listen({ path: socketPath, writableAll: true }), 'listening'),
      );
      server.on('error', ignore);
      await rename(join(this.folder, draft), path);
    } catch {
      // Only a disk without room for an empty file gets past this too. Pulls work on such a disk, so it is no reason not to start.
      await writeFile(path, '').catch(ignore);
    }
    this.#timer = setInterval(() => void this.#renew(path), RENEW_INTERVAL).unref();
  }

  async #renew(path: string): Promise<void> {
    const isGone = await utimes(path, new Date(), new Date()).then(() => false, isMissing);
    if (!isGone || !this.#timer || path !== join(this.folder, this.#name)) return;
    await this.release();
    await this.take().catch(this.onLost);
  }

  async #hasRival(kernel: string): Promise<boolean> {
    const names = await readdir(this.folder).catch(() => []);
    const others = names.filter((name) => name !== this.#name && ENTRY.test(name));
    const verdicts = others.map(async (name) => {
      const answer = ENTRY.exec(name)?.[1] === kernel ? await this.#answers(name) : undefined;
      if (answer ?? (await this.#isRenewed(name))) return true;
      await rm(join(this.folder, name), { force: true }).catch(ignore);
      return false;
    });
    return (await Promise.all(verdicts)).includes(true);
  }

  /** Undefined where the kernel cannot say. */
  async #answers(name: string): Promise<boolean | undefined> {
    if (!(await lstat(join(this.folder, name)).catch(ignore))?.isSocket()) return undefined;
    const knock = async (path: string): Promise<boolean> => {
      const socket = connect(path);
      await once(socket, 'connect').finally(() => socket.destroy());
      return true;
    };
    return this.#withSocketPath(name, knock).catch((error: unknown) => {
      // A process that is frozen takes no connections, and its queue of them can be full.
      if (systemCode(error) === 'EAGAIN') return true;
      return systemCode(error) === 'ECONNREFUSED' ? false : undefined;
    });
  }

  async #isRenewed(name: string): Promise<boolean> {
    // By way of an open file where there can be one, since NFS answers a plain stat from its cache.
    const dateOf = async (): Promise<number | undefined> => {
      await (await open(join(this.folder, name)).catch(ignore))?.close();
      return (await lstat(join(this.folder, name)).catch(ignore))?.mtimeMs;
    };
    const first = await dateOf();
    if (first === undefined || Date.now() - first > SURELY_ABANDONED) return false;
    for (let waited = 0; waited < SILENCE; waited += RENEW_INTERVAL / 4) {
      await sleep(RENEW_INTERVAL / 4);
      const date = await dateOf();
      if (date !== first) return date !== undefined;
    }
    return false;
  }

  /** On Linux, a descriptor of the folder stands in for a path that is too long. */
  async #withSocketPath<T>(name: string, use: (path: string) => Promise<T>): Promise<T> {
    const path = join(this.folder, name);
    if (Buffer.byteLength(path) <= MAX_SOCKET_PATH) return use(path);
    const folder = await open(this.folder);
    try {
      return await use(`/proc/self/fd/${folder.fd}/${name}`);
    } finally {
      await folder.close();
    }
  }
}
