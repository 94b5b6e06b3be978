import { randomBytes } from 'node:crypto';
import t from 'tap';

import { BufferContent } from '#dist/common/content.js';
import { Tasks } from '#dist/common/documents/tasks.js';
import { LarderError } from '#dist/common/errors.js';
import { KiB, MiB } from '#support/documents/fill.js';
import { until } from '#support/scratch.js';

const SOURCE = `
  import { threadId } from 'node:worker_threads';
  import { LarderError } from '${import.meta.resolve('#dist/common/errors.js')}';

  export const thread = () => threadId;

  export function hold(_inputs, { memory }) {
    const flags = new Int32Array(memory);
    Atomics.store(flags, 0, 1);
    Atomics.wait(flags, 1, 0);
    return threadId;
  }

  export function echo([first, second], options) {
    const areBuffers = [first, second, options.bytes].every(Buffer.isBuffer);
    return { areBuffers, first, twice: [second, second], deep: { slice: first.subarray(1, 4) }, options };
  }

  export function refuse(_inputs, options) {
    throw new LarderError('TOO_LARGE', 'It is too large', options);
  }

  export function crash() {
    throw new TypeError('A bug');
  }
`;
const MODULE = new URL(`data:text/javascript,${encodeURIComponent(SOURCE)}`);
const MAIN_THREAD = 0;
const SIZES = { tiny: KiB, small: 300 * KiB, medium: 2 * MiB, large: 9 * MiB };

const tasks = new Tasks(MODULE);
const run = (name, size, options) => tasks.run(name, [Buffer.alloc(SIZES[size])], options);

/** Resolves once a worker is inside the task, where it stays until `release()`. */
async function hold(t, size) {
  const flags = new Int32Array(new SharedArrayBuffer(8));
  const done = run('hold', size, { memory: flags.buffer });
  const release = () => {
    Atomics.store(flags, 1, 1);
    Atomics.notify(flags, 1);
    return done;
  };
  t.teardown(release);
  await until(() => Atomics.load(flags, 0) === 1);
  return release;
}

/** A source that records what is done with it. */
function watched(size) {
  const seen = { isRead: false, isClosed: false };
  const content = {
    async pipe(sink) {
      seen.isRead = true;
      await sink(Buffer.alloc(size));
    },
    close: () => (seen.isClosed = true),
  };
  return { source: { content, size }, seen };
}

t.test('only a tiny document is read on the main thread', async (t) => {
  const threadFor = (traits) => new Tasks(MODULE, traits).run('thread', [Buffer.alloc(SIZES.tiny)]);
  t.equal(await run('thread', 'tiny'), MAIN_THREAD);
  t.not(await run('thread', 'large'), MAIN_THREAD);
  t.not(await threadFor({ mayExpand: true }), MAIN_THREAD, 'unless it may expand');
  t.not(await threadFor({ slowness: 200 }), MAIN_THREAD, 'or is of a slow kind');
});

t.test('while a large document is being read', async (t) => {
  const release = await hold(t, 'large');
  const { source, seen } = watched(SIZES.large);
  const next = tasks.run('thread', [source]);
  const others = await Promise.all([run('thread', 'small'), run('thread', 'medium')]);
  t.strictSame(seen, { isRead: false, isClosed: false }, 'the next large one waits, and takes no memory');
  const threads = [MAIN_THREAD, ...others, await release(), await next];
  t.equal(new Set(threads).size, 5, 'a small and a medium one finish, and no large one has a used thread');
  t.strictSame(seen, { isRead: true, isClosed: true });
});

t.test('one slow small document does not hold up the next', async (t) => {
  const release = await hold(t, 'small');
  t.not(await run('thread', 'small'), await release());
});

t.test('bytes cross the thread intact', async (t) => {
  const [first, second] = [randomBytes(SIZES.small), Buffer.from('a slice of a pool')];
  const copy = Buffer.from(first);
  const unsized = { content: new BufferContent(second), size: undefined };
  const result = await tasks.run('echo', [first, unsized], { bytes: Buffer.alloc(0), text: '食料庫' });
  t.ok(first.equals(copy), "the caller's own stay as they were");
  t.ok(result.first.equals(copy));
  t.strictSame(
    { ...result, first: undefined },
    {
      areBuffers: true,
      first: undefined,
      twice: [second, second],
      deep: { slice: copy.subarray(1, 4) },
      options: { bytes: Buffer.alloc(0), text: '食料庫' },
    },
  );
});

t.test('errors cross the thread intact', async (t) => {
  const options = { details: { limit: 1 }, headers: { 'retry-after': '5' }, protocolCode: 'SIZE_INVALID' };
  const refusal = await run('refuse', 'small', options).catch((error) => error);
  t.type(refusal, LarderError);
  t.has(refusal, { code: 'TOO_LARGE', status: 413, message: 'It is too large', ...options });
  await t.rejects(run('crash', 'small'), { name: 'TypeError', message: 'A bug' });
  t.not(await run('thread', 'small'), MAIN_THREAD, 'and the lane works on');
});

t.test('more than one task may read is refused unread', async (t) => {
  const parts = [watched(200 * MiB), watched(57 * MiB)];
  const sources = parts.map(({ source }) => source);
  await t.rejects(tasks.run('thread', sources), { code: 'TOO_LARGE', details: { limit: 256 * MiB } });
  for (const { seen } of parts) t.strictSame(seen, { isRead: false, isClosed: true });
});
