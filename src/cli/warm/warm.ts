import { messageOf, StartupError } from '../../common/errors.js';
import { counted, formatBytes, print } from '../output.js';
import { ServerClient } from '../server-client.js';
import { Downloader } from './downloader.js';
import { OWN_PLATFORM, warmImage } from './images.js';
import { readWanted } from './wanted.js';

const MAX_CONCURRENCY = 256;
const BAR_WIDTH = 30;

export interface WarmOptions {
  server?: string;
  json?: boolean;
  file?: string[];
  platform?: string[];
  repository?: string;
  concurrency: string;
}

/** Exits 1 if anything failed. The rest is still warmed. */
export async function warm(items: string[], options: WarmOptions): Promise<void> {
  const concurrency = Number(options.concurrency);
  if (!Number.isInteger(concurrency) || concurrency < 1 || concurrency > MAX_CONCURRENCY) {
    throw new StartupError(`--concurrency must be a whole number from 1 to ${MAX_CONCURRENCY}.`);
  }
  if (items.length === 0 && !options.file)
    throw new StartupError('Name an image, a path or a package-lock.json, or pass a list with --file.');
  const server = new ServerClient(options.server);
  const asked = await readWanted({
    items,
    files: options.file ?? [],
    repository: options.repository,
    server,
  });
  const wanted = asked.filter((each) => each.kind !== 'skipped');
  const skipped = asked.filter((each) => each.kind === 'skipped').map(({ label }) => label);
  await (await server.request('GET', '/health')).body.dump();
  const platforms = options.platform?.flatMap((list) => list.split(',')) ?? [OWN_PLATFORM];
  const downloader = new Downloader(server, concurrency);
  const warmOne = async (each: (typeof wanted)[number]): Promise<void> => {
    if (each.kind === 'image') await warmImage(downloader, each.reference, platforms);
    else for (const path of each.paths) await downloader.drain(path);
  };

  const failed: { item: string; error: string }[] = [];
  let done = 0;
  const stopBar = showProgress(() => ({ done, total: wanted.length, bytes: downloader.bytes }));
  const queue = wanted.values();
  const work = async (): Promise<void> => {
    for (const each of queue) {
      await warmOne(each).catch((error: unknown) =>
        failed.push({ item: each.label, error: messageOf(error) }),
      );
      done++;
    }
  };
  await Promise.all(Array.from({ length: concurrency }, work));
  stopBar();

  const warmed = wanted.length - failed.length;
  print({ warmed, bytes: downloader.bytes, failed, skipped }, options.json, [
    ...skipped.map((item) => `skipped: ${item}: It does not come from a registry`),
    ...failed.map(({ item, error }) => `failed: ${item}: ${error}`),
    `Warmed ${warmed} of ${counted(wanted.length, 'item')}, ${formatBytes(downloader.bytes)}.`,
  ]);
  if (failed.length > 0) process.exitCode = 1;
}

function showProgress(read: () => { done: number; total: number; bytes: number }): () => void {
  const { stderr } = process;
  if (!stderr.isTTY) return () => undefined;
  const draw = (): void => {
    const { done, total, bytes } = read();
    const bar = '#'.repeat(Math.round((BAR_WIDTH * done) / Math.max(1, total))).padEnd(BAR_WIDTH, '-');
    stderr.write(`\r[${bar}] ${done}/${total}  ${formatBytes(bytes)}\x1b[K`);
  };
  draw();
  const timer = setInterval(draw, 100);
  return () => {
    clearInterval(timer);
    stderr.write('\r\x1b[K');
  };
}
