import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';

import { readPublication } from '#dist/formats/npm/publication.js';
import { PublishBody } from '#dist/formats/npm/publish-body.js';
import { forAll } from '#support/properties.js';

/** Feeds `text` in chunks of the given sizes, in turn. Each chunk is lent, and spoilt afterwards. */
async function splitBytes(text, sizes = [Infinity]) {
  const bytes = Buffer.from(text);
  const body = new PublishBody(
    {
      async pipe(sink) {
        for (let offset = 0, turn = 0; offset < bytes.length; turn++) {
          const chunk = Buffer.from(bytes.subarray(offset, (offset += sizes[turn % sizes.length])));
          await sink(chunk);
          chunk.fill(0);
        }
      },
    },
    () => {},
  );
  const parts = [];
  await body.pipe((chunk) => void parts.push(Buffer.from(chunk)));
  return { document: body.document, hasTarball: body.hasTarball, tarball: Buffer.concat(parts) };
}

async function split(text, sizes) {
  const { document, ...rest } = await splitBytes(text, sizes);
  return { document: document && JSON.parse(document), ...rest };
}

const withData = (data) => `{"_attachments":{"a.tgz":{"data":"${data}"}}}`;
const sizes = fc.array(fc.integer({ min: 1, max: 40 }), { minLength: 1 });
const tarball = fc.uint8Array({ maxLength: 200, size: 'max' }).map((bytes) => Buffer.from(bytes));

t.test('the tarball and the rest come apart, wherever the chunks end', async (t) => {
  const decoy = fc.constantFrom(JSON.parse(withData('AAAA')), withData('AAAA'), '\\', '"', 'é😀');
  const spelling = fc.constantFrom(
    (data) => data,
    (data) => data.replaceAll('/', '\\/'),
    (data) => data.replace(/.{19}/g, '$&\\r\\n'),
    // As .NET writes it.
    (data) => data.replaceAll('+', '\\u002B').replaceAll('=', '\\u003d'),
  );
  const around = fc.oneof(fc.jsonValue({ maxDepth: 4 }), decoy);
  const given = [tarball, around, around, spelling, fc.nat(2), sizes];
  await forAll(t, 'in any spelling', given, async (bytes, before, after, spell, indent, sizes) => {
    const _attachments = { 'a.sigstore': { data: '{}' }, '@s/a-1.tgz': { before, data: 'HERE', after } };
    const json = JSON.stringify({ before, _attachments, after }, undefined, indent);
    assert.deepEqual(await split(json.replace('HERE', spell(bytes.toString('base64'))), sizes), {
      document: JSON.parse(json.replace('HERE', '')),
      hasTarball: true,
      tarball: bytes,
    });
  });
  await forAll(t, 'a bare archive passes whole', [tarball, sizes], async (rest, sizes) => {
    const bytes = Buffer.concat([Buffer.from([0x1f, 0x8b]), rest]);
    assert.deepEqual(await split(bytes, sizes), { document: undefined, hasTarball: true, tarball: bytes });
  });
});

t.test('what is wrong is refused, wherever the chunks end', async (t) => {
  const whole = withData('AAAABBBB');
  const wrong = fc.oneof(
    fc.nat(whole.length - 1).map((length) => whole.slice(0, length)),
    fc.constantFrom(
      ...['AA*A', 'AA==AAAA', 'AAAAA', 'AAAA\\', 'AA\\u00e9A', 'AA\\u00'].map(withData),
      '{"_attachments":{"a.tgz":{"data":"AAAA"},"b.tgz":{"data":"AAAA"}}}',
      `{"a":${'['.repeat(100)}${']'.repeat(100)}}`,
      '[]',
    ),
  );
  const upload = { name: 'a', size: 6, hashes: {} };
  const publish = async (text, sizes) => readPublication([(await splitBytes(text, sizes)).document], upload);
  const check = (text, sizes) =>
    assert.rejects(publish(text, sizes), { code: 'INVALID_REQUEST', message: /^The request's body/ });
  await forAll(t, 'as a bad request', [wrong, sizes], check, 1000);
});
