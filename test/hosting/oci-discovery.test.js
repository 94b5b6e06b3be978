import t from 'tap';

import { blobOf, CONFIG_TYPE, imageOf, indexOf } from '#support/oci/image-client.js';
import { descriptor, OCI_INDEX } from '#support/scripted-registry.js';
import { MiB, onEachHost } from './support.js';

const TAGS_IN_ORDER = ['1', '10', '2', '_x', 'A', 'a', 'B', 'c'];
const SBOM = 'application/vnd.example.sbom+json';

const digestsOf = (manifests) => manifests.map(({ digest }) => digest).sort();
const remotes = { main: { type: 'local', package: 'docker', default: true } };

await onEachHost(
  t,
  'discovery',
  { remotes },
  {
    async 'the catalog has each image under a name that pulls it'(t, host) {
      const long = `own/${'l'.repeat(201)}`;
      const names = ['main/own/shadowed', 'other/app', 'own/a', 'own/a/b', long, 'plain', 'team/plain'];
      for (const name of names) await host.image(name).push(indexOf([]), 'v1');
      await host.image('own/only-a-blob').putBlob(blobOf());

      t.strictSame(await host.image().pages('/v2/_catalog', 'repositories'), [names]);
      t.strictSame(await host.image().pages('/v2/_catalog?n=4', 'repositories'), [
        names.slice(0, 4),
        names.slice(4),
      ]);
    },

    async 'tags are sorted without regard to case, and paged'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf());
      t.strictSame((await app.get('tags/list')).json, { name: app.name, tags: [] });
      for (const tag of TAGS_IN_ORDER.toReversed()) await app.putManifest(image, tag);
      const pages = (query) => app.pages(`tags/list?${query}`, 'tags');

      t.strictSame((await app.get('tags/list')).json, { name: app.name, tags: TAGS_IN_ORDER });
      t.strictSame(await pages('n=3'), [
        ['1', '10', '2'],
        ['_x', 'A', 'a'],
        ['B', 'c'],
      ]);
      t.strictSame((await pages('n=1')).flat(), TAGS_IN_ORDER, 'a page may end between A and a');
      t.strictSame(await pages('n=8'), [TAGS_IN_ORDER], 'a full last page has no link');
      t.strictSame(await pages('n=0'), [[]], 'nor has a page of none');
      t.strictSame(await pages('last=a'), [['B', 'c']]);
      t.strictSame(await pages('n=2&last=A'), [['a', 'B'], ['c']]);
      t.strictSame(await pages('last=bb'), [['c']], 'the last tag may have been deleted');
      t.strictSame(await pages('last=c'), [[]]);
      t.equal(await app.outcome('GET', 'tags/list?n=-1'), '400 UNSUPPORTED');
      t.equal(await host.image().outcome('GET', 'tags/list'), '404 NAME_UNKNOWN');
    },

    async 'referrers carry their type and annotations, and can be filtered'(t, host) {
      const app = host.image();
      const subject = imageOf();
      const annotations = { 'org.example.note': 'ünï' };
      const expected = [];
      for (const [referrer, fields] of [
        [imageOf({ subject, artifactType: SBOM, annotations }), { artifactType: SBOM, annotations }],
        [imageOf({ subject }), { artifactType: CONFIG_TYPE }],
        [imageOf({ subject, artifactType: '', algorithm: 'sha512' }), { artifactType: CONFIG_TYPE }],
        [indexOf([], { subject, artifactType: SBOM }), { artifactType: SBOM }],
        [indexOf([], { subject, annotations }), { annotations }],
        [indexOf([], { subject, artifactType: '' }), {}],
      ]) {
        await app.push(referrer);
        await app.putManifest(referrer);
        expected.push({ ...descriptor(referrer), ...fields });
      }
      await app.push(subject);
      await app.push(indexOf([], { subject: imageOf() }));
      await host.image().push(indexOf([], { subject }));

      const all = await app.get(`referrers/${subject.digest}`);
      const manifests = expected.toSorted((a, b) => (a.digest < b.digest ? -1 : 1));
      t.strictSame(all.json, { schemaVersion: 2, mediaType: OCI_INDEX, manifests });
      t.equal(all.headers['content-type'], OCI_INDEX);
      t.equal(all.headers['oci-filters-applied'], undefined);

      for (const type of [SBOM, encodeURIComponent(SBOM)]) {
        const filtered = await app.get(`referrers/${subject.digest}?artifactType=${type}`);
        t.strictSame(digestsOf(filtered.json.manifests), digestsOf([expected[0], expected[3]]));
        t.equal(filtered.headers['oci-filters-applied'], 'artifactType');
      }
      t.strictSame(await app.referrers(subject, '?artifactType=a/b'), []);
    },

    async 'having no referrers is an empty list and never 404'(t, host) {
      const app = host.image();
      const image = await app.push(imageOf());
      t.strictSame(await app.referrers(image), []);
      t.strictSame(await app.referrers(imageOf()), [], 'of an unknown subject');
      t.strictSame(await host.image().referrers(image), [], 'in an unknown image');
      t.equal(await app.outcome('GET', 'referrers/latest'), '400 DIGEST_INVALID');
    },

    async 'referrers that outgrow one manifest are paged, with their filter'(t, host) {
      const app = host.image();
      const subject = imageOf();
      const referrers = ['a', 'b', 'c'].map((letter) =>
        indexOf([], { subject, artifactType: SBOM, annotations: { pad: letter.repeat(1.5 * MiB) } }),
      );
      for (const referrer of [...referrers, indexOf([], { subject })]) await app.push(referrer);

      const pages = await app.pages(`referrers/${subject.digest}?artifactType=${SBOM}`, 'manifests');
      t.strictSame(pages.map(digestsOf), [digestsOf(referrers).slice(0, 2), digestsOf(referrers).slice(2)]);
    },
  },
);
