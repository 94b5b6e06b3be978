import { createHook } from 'node:async_hooks';
import { mkdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';

import { listContents } from '#dist/admin/contents.js';
import { FilesystemStore } from '#dist/store/filesystem/filesystem-store.js';
import { scratchDir } from '#support/scratch.js';

// 100,000 objects for the price of 500: the store follows 200 links to one folder.
const root = scratchDir(t);
const [shared, files] = [join(root, 'shared'), join(root, 'big/cache/files')];
for (const folder of [shared, files]) mkdirSync(folder, { recursive: true });
for (let index = 100; index < 600; index++) writeFileSync(join(shared, `f${index}@`), '');
for (let index = 100; index < 300; index++) symlinkSync(shared, join(files, `d${index}`), 'junction');
const store = new FilesystemStore(root);

/** A page, with the number of calls to the filesystem that it took. Listing an object takes one. */
async function browse(query, may = () => true) {
  let calls = 0;
  const hook = createHook({ init: (_id, type) => void (calls += Number(type.startsWith('FSREQ'))) }).enable();
  const request = { query: new URLSearchParams(query), caller: { may } };
  const { items, next } = await listContents(request, store, {
    name: 'big',
    type: 'remote',
    package: 'generic',
  }).finally(() => hook.disable());
  return { names: items.map(({ name }) => name), next, calls };
}

const cursorAt = (path) => Buffer.from(`big/cache/files/${path}`).toString('base64url');

await t.test('a page of 100,000 objects costs about a page', async (t) => {
  const first = await browse({});
  t.strictSame([first.names.length, first.names[0], first.names[99]], [100, 'd100/f100', 'd100/f199']);
  const second = await browse({ after: first.next });
  t.equal(second.names[0], 'd100/f200', 'the next goes on from there');
  const last = await browse({ after: cursorAt('d299/f500') });
  t.strictSame([last.names.length, last.names.at(-1), last.next], [99, 'd299/f599', null], 'the end');
  for (const { calls } of [first, second, last]) t.ok(calls >= 99 && calls < 200, `${calls} calls`);
});

await t.test('a search stops after 5,000, and hands back its place', async (t) => {
  const first = await browse({ q: 'D110 f123' });
  t.strictSame(first.names, []);
  t.ok(first.calls >= 5000 && first.calls < 5300, `${first.calls} calls`);
  t.strictSame((await browse({ q: 'D110 f123', after: first.next, limit: 1 })).names, ['d110/f123']);
});

await t.test('neither items nor the cursor name what the caller may not read', async (t) => {
  const { names, next } = await browse({ limit: 1 }, (_action, _repository, name) =>
    name.startsWith('d101/'),
  );
  t.strictSame([names, next], [['d101/f100'], cursorAt('d101/f100')]);
});

await t.rejects(browse({ after: 'elsewhere' }), { code: 'INVALID_REQUEST' }, 'a foreign cursor');
