import { randomBytes } from 'node:crypto';
import t from 'tap';

import { assertDelivered } from '#support/client.js';
import { hexDigest } from '#support/scripted-upstream.js';
import { formOf, KiB, onEachHost, storedKeys } from './support.js';

const LIMIT = 256 * KiB;
const config = {
  server: { max_artifact_size: LIMIT },
  remotes: {
    names: { type: 'local' },
  },
};

const outcomeOf = ({ status, json }) => `${status} ${json.error?.code ?? 'OK'}`;
const encoded = (path) => path.split('/').map(encodeURIComponent).join('/');

async function pagesOf(host, folder, limit) {
  const pages = [];
  for (let after = ''; after !== undefined;) {
    const { json } = await host.file('GET', `${folder}?limit=${limit}&after=${encodeURIComponent(after)}`);
    pages.push(json.files.map(({ file_path }) => file_path));
    after = json.next;
  }
  return pages;
}

await onEachHost(t, 'hosted files', config, {
  async 'are uploaded raw or in a form, downloaded and deleted'(t, host) {
    const body = randomBytes(100 * KiB);
    const type = 'application/zip';
    const form = formOf([
      { name: 'note', content: 'x' },
      { name: 'file', filename: 'other', type, content: body },
    ]);
    for (const [repository, method, name, upload] of [
      ['files', 'PUT', 'raw/a.zip', { body, headers: { 'content-type': type } }],
      ['files', 'PUT', 'form/a.zip', form],
      ['files', 'POST', 'posted/a.zip', form],
    ]) {
      const path = `${repository}/${name}`;
      const described = {
        file_path: name,
        size_bytes: body.length,
        sha256_sum: hexDigest(body),
        content_type: type,
      };
      t.strictSame((await host.file(method, path, upload)).json, {
        message: 'File uploaded successfully',
        ...described,
      });
      assertDelivered(t, await host.file('GET', path), body);
      assertDelivered(
        t,
        await host.file('GET', path, { headers: { range: 'bytes=-5' } }),
        body.subarray(-5),
        'a range',
        206,
      );
      t.hasStrict((await host.file('HEAD', path)).headers, {
        'x-sha256': hexDigest(body),
        'content-type': type,
        'x-artifact-source': 'local',
      });
      t.match((await host.file('GET', `${repository}/`)).json.files, [
        { ...described, uploaded_at: /^\d{4}-/ },
      ]);

      t.equal(outcomeOf(await host.file('DELETE', path)), '200 OK');
      for (const method of ['GET', 'DELETE'])
        t.equal(outcomeOf(await host.file(method, path)), '404 RESOURCE_NOT_FOUND');
      t.strictSame((await host.file('GET', `${repository}/`)).json, { files: [] });
    }
  },

  async 'keep their first bytes, even when named like an index'(t, host) {
    for (const path of ['files/taken', 'files/repodata/repomd.xml']) {
      await host.file('PUT', path, { body: 'first' });
      t.equal(outcomeOf(await host.file('PUT', path, { body: 'first' })), '200 OK', 'the same bytes again');
      await host.file('GET', path);
      t.equal(outcomeOf(await host.file('PUT', path, { body: 'second' })), '409 CONFLICT', path);
      assertDelivered(t, await host.file('GET', path), 'first');
    }
  },

  async 'are listed by folder, a page at a time'(t, host) {
    const names = ['list/a', 'list/a-b', 'list/a/b', 'list/a/c/d', 'list/b'];
    for (const name of [...names, 'list-not/a', 'listing'])
      await host.file('PUT', `files/${name}`, { body: name });
    t.strictSame(await pagesOf(host, 'files/list/', 2), [
      names.slice(0, 2),
      names.slice(2, 4),
      names.slice(4),
    ]);
    t.strictSame(await pagesOf(host, 'files/list/', 5), [names]);
    t.strictSame(await pagesOf(host, 'files/list/a/', 5), [['list/a/b', 'list/a/c/d']]);
    t.equal(outcomeOf(await host.file('GET', 'files/absent/')), '404 RESOURCE_NOT_FOUND');
    t.equal(outcomeOf(await host.file('GET', 'files/list/?limit=many')), '400 INVALID_REQUEST');
  },

  async 'may have odd names'(t, host) {
    const deep = Array(5).fill('d'.repeat(190)).join('/');
    const names = [
      'a',
      'A',
      'a/b',
      'a@',
      '.hidden',
      '...',
      'sp ace+plus',
      '100%',
      '%41',
      'q?x#y&z',
      'back\\slash',
      'é',
      'e\u0301',
      '日本/😀',
      '_larder.json',
      '%digests/x',
      'n'.repeat(1024),
      `${'n'.repeat(1023)}m`,
      `${deep}/1`,
      `${deep}/2`,
    ];
    for (const name of names) await host.file('PUT', `names/${encoded(name)}`, { body: name });
    for (const name of names)
      assertDelivered(t, await host.file('GET', `names/${encoded(name)}`), name, name.slice(0, 12));
    t.strictSame(
      (await pagesOf(host, 'names/', 1)).flat().sort(),
      names.toSorted(),
      'a page can end at any of them',
    );
    t.strictSame(
      (await pagesOf(host, `names/${deep}/`, 1)).flat().sort(),
      [`${deep}/1`, `${deep}/2`],
      'a deep folder',
    );
    for (const name of names) await host.file('DELETE', `names/${encoded(name)}`);
    t.strictSame(await pagesOf(host, 'names/', 9), [[]]);
  },

  async 'may be empty'(t, host) {
    for (const upload of [{}, formOf([{ name: 'file', content: '' }])])
      t.hasStrict((await host.file('PUT', 'files/empty', upload)).json, {
        size_bytes: 0,
        sha256_sum: hexDigest(''),
      });
    assertDelivered(t, await host.file('GET', 'files/empty'), '');
  },

  async 'never run as a page'(t, host) {
    for (const type of ['text/html', 'image/svg+xml', 'application/xhtml+xml', 'nonsense']) {
      const path = `files/page/${type}`;
      await host.file('PUT', path, { body: '<script>alert(1)</script>', headers: { 'content-type': type } });
      for (const headers of [{}, { range: 'bytes=0-' }]) {
        t.hasStrict((await host.file('GET', path, { headers })).headers, {
          'content-security-policy': "default-src 'none'; sandbox",
          'x-content-type-options': 'nosniff',
          'content-type': type === 'nonsense' ? 'application/octet-stream' : type,
        });
      }
    }
  },

  async 'that are refused leave nothing'(t, host, parts) {
    const before = await storedKeys(host, parts);
    const file = { name: 'file', content: 'content' };
    const tooLarge = Buffer.alloc(LIMIT + 1);
    const withHeaders = (headers, body = 'content') => ({ body, headers });
    for (const [what, outcome, upload, name = 'refused'] of [
      ['a folder', '400 INVALID_REQUEST', {}, 'folder/'],
      ['a way out', '400 INVALID_REQUEST', {}, '%2e%2e/own/x'],
      ['an escaped slash', '400 INVALID_REQUEST', {}, 'a%2Fb'],
      ['a long path', '414 PATH_TOO_LONG', {}, 'n'.repeat(1025)],
      ['a path that is long once it is escaped', '414 PATH_TOO_LONG', {}, '%22'.repeat(1000)],
      ['a wrong checksum', '400 DIGEST_MISMATCH', withHeaders({ 'x-sha256': hexDigest('other') })],
      ['a malformed checksum', '400 INVALID_REQUEST', withHeaders({ 'x-sha256': 'abc' })],
      [
        'part of a file, as `curl -C` sends it',
        '400 INVALID_REQUEST',
        withHeaders({ 'content-range': 'bytes 10-16/17' }),
      ],
      ['too large', '413 TOO_LARGE', { body: tooLarge }],
      ['too large, unannounced', '413 TOO_LARGE', withHeaders({ 'transfer-encoding': 'chunked' }, tooLarge)],
      ['too large, in a form', '413 TOO_LARGE', formOf([{ ...file, content: tooLarge }])],
      ['a form with no file', '400 INVALID_REQUEST', formOf([{ ...file, name: 'upload' }])],
      ['a form with two', '400 INVALID_REQUEST', formOf([file, file])],
      [
        'a form cut short',
        '400 INVALID_REQUEST',
        { ...formOf([file]), body: formOf([file]).body.subarray(0, -18) },
      ],
      [
        'a form with no boundary',
        '400 INVALID_REQUEST',
        withHeaders({ 'content-type': 'multipart/form-data' }),
      ],
    ]) {
      t.equal(outcomeOf(await host.file('PUT', `files/${name}`, upload)), outcome, what);
    }
    t.equal(outcomeOf(await host.file('PATCH', 'files/refused')), '405 METHOD_NOT_ALLOWED');
    t.strictSame(await storedKeys(host, parts), before);
    t.equal(
      outcomeOf(
        await host.file(
          'PUT',
          'files/checked',
          withHeaders({ 'x-sha256': hexDigest('content').toUpperCase() }),
        ),
      ),
      '200 OK',
    );
  },
});
