import { randomBytes } from 'node:crypto';
import { readdir } from 'node:fs/promises';
import t from 'tap';
import { readAll } from '#dist/common/content.js';
import { digestOf } from '#dist/common/digest.js';
import { until } from '#support/scratch.js';
import { MiB, storageFor, writeAll } from './support.js';

const BYTES = randomBytes(5 * MiB);
const never = () => new Promise(() => {});

t.test('a stalled reader holds back neither the writer nor the others', async (t) => {
  const { spools } = await storageFor(t);
  const spool = spools.create();
  const stalled = spool.attach();
  void stalled.pipe(never);
  const early = readAll(spool.attach());
  await writeAll(spool, BYTES);
  const late = readAll(spool.attach());
  await spool.finish(digestOf(BYTES));
  spool.release();
  t.ok(BYTES.equals(await early));
  t.ok(BYTES.equals(await late));
  t.equal(spools.openFiles.used, 1, 'the file stays for the last reader');
  stalled.close();
  await until(() => spools.openFiles.used === 0);
  t.same(await readdir(spools.path), []);
});

t.test('a failure reaches a reader that is waiting', async (t) => {
  const spool = (await storageFor(t)).spools.create();
  const reading = readAll(spool.attach());
  await spool.write(Buffer.from('some'));
  spool.fail(new Error('cut off'));
  await t.rejects(reading, /cut off/);
  spool.release();
});

t.test('out of room, it relays to its readers and stores nothing', async (t) => {
  const { spools, store } = await storageFor(t, { limits: { spoolSize: 1.5 * MiB } });
  for (const size of [undefined, BYTES.length]) {
    const spool = spools.create();
    const whole = readAll(spool.attach());
    const reader = spool.attach();
    const part = readAll({
      pipe: (sink) => reader.pipe(sink, { start: MiB, end: 3 * MiB }),
      close: reader.close,
    });
    const refused = t.rejects(store.put('r/key', spool), { code: 'STORAGE_FULL' });
    await spool.reserve({ size });
    await writeAll(spool, BYTES);
    await spool.finish(digestOf(BYTES));
    t.notOk(spool.isJoinable);
    spool.release();
    t.ok(BYTES.equals(await whole));
    t.ok(BYTES.subarray(MiB, 3 * MiB).equals(await part));
    await refused;
    await until(() => spools.bytes.used === 0);
  }
  t.equal(await store.stat('r/key'), undefined);
});

t.test('while relaying, a stalled reader is dropped for the sake of the others', async (t) => {
  const spool = (await storageFor(t, { limits: { spoolSize: MiB } })).spools.create();
  let resume;
  const pause = new Promise((resolve) => (resume = resolve));
  const stalled = spool.attach().pipe(() => pause);
  const healthy = readAll(spool.attach());
  await writeAll(spool, BYTES);
  await spool.finish(digestOf(BYTES));
  spool.release();
  t.ok(BYTES.equals(await healthy));
  resume();
  await t.rejects(stalled, /fell behind/);
});

t.test('out of room and with no reader, the writer is told', async (t) => {
  const spool = (await storageFor(t, { limits: { spoolSize: MiB } })).spools.create();
  await t.rejects(writeAll(spool, BYTES), { code: 'STORAGE_FULL' });
  spool.release();
});
