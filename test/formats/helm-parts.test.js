// A large Helm index is parsed in parts. However it is laid out, the result has to be that of parsing it whole.
import { dump, load } from 'js-yaml';
import t from 'tap';

import { IndexReader } from '#dist/formats/helm/parse-index.js';
import { splitIndex } from '#dist/formats/helm/split-index.js';
import { KiB, MiB } from '#support/documents/fill.js';

/** Its lines look like the places to cut at. The long one is stood in for, since it is slow to write. */
const text = 'entries:\n  name:\n  - version: 食料庫\n# LONG\n';
const lengthened = (document) => Buffer.from(document.replaceAll('LONG', 'x'.repeat(90 * KiB)));
const versions = (count) => Array.from({ length: count }, (_, n) => ({ version: `1.0.${n}`, text }));
const index = {
  apiVersion: 'v1',
  entries: { first: versions(3), 'a: name': versions(4) },
  generated: 'today',
};

const asHelm = dump(index, { noArrayIndent: true });
const LAYOUTS = {
  'as Helm writes it': asHelm,
  'with indented lists': dump(index, { indent: 4 }),
  'with comments and carriage returns': `---\n${asHelm}`
    .replace(/^ {2}- /gm, '\n# Next\n$&')
    .replaceAll('\n', '\r\n'),
  'with a version on each line': dump(index, { flowLevel: 3 }),
  'as JSON': JSON.stringify(index),
  'as indented JSON': JSON.stringify(index, undefined, 2),
};

for (const [layout, document] of Object.entries(LAYOUTS)) {
  t.test(layout, async (t) => {
    const parts = [...splitIndex(lengthened(document))];
    const read = {};
    const entries = {};
    for (const part of parts) {
      const parsed = load(
        Buffer.concat(part)
          .toString()
          .replace(/x{100,}/g, 'LONG'),
      );
      for (const [name, list] of Object.entries(parsed.entries)) (entries[name] ??= []).push(...(list ?? []));
      Object.assign(read, parsed, { entries });
    }
    t.ok(parts.length >= 3, 'is cut');
    t.strictSame(read, index, 'and reads the same');
  });
}

t.test('an alias may lie in a later part than its anchor', async (t) => {
  const version = (fields) => `  - ${fields}\n# ${'x'.repeat(MiB)}\n`;
  const list = version('maintainers: &people [Ada]') + version('maintainers: *people').repeat(3);
  const parts = [...new IndexReader(Buffer.from(`apiVersion: v1\nentries:\n  web:\n${list}`)).charts()];
  t.strictSame(parts, Array(4).fill({ name: 'web', versions: [{ maintainers: ['Ada'] }] }));
});
