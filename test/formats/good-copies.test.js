import t from 'tap';

import { assertDelivered, get, request } from '#support/client.js';
import { makePackage, offer } from '#support/npm/packages.js';
import { remoteCases, respond } from '#support/scripted-upstream.js';

const AUDIT = '/-/npm/v1/security/advisories/bulk';
const METADATA = '/org/acme/kit/maven-metadata.xml';

t.test('a cached index', async (t) => {
  const cases = remoteCases(t, { package: 'npm', cache: { index_ttl: 0 } });

  cases.test('is not replaced by a malformed packument', async (t, { url, upstream }) => {
    offer(upstream, [await makePackage('left', '1.0.0')]);
    await get(`${url}/left`);
    upstream.put('/left', '{"name": "left", "versions": {');
    t.equal((await get(`${url}/left`)).json['dist-tags'].latest, '1.0.0');
    t.strictSame(upstream.takeLog().slice(0, 2), ['GET /left 200', 'GET /left 200']);
  });

  cases.test(
    'is not replaced by malformed Maven metadata',
    { package: 'maven' },
    async (t, { url, upstream }) => {
      const good = upstream.put(METADATA, '<metadata><groupId>org.acme</groupId></metadata>');
      await get(url + METADATA);
      upstream.put(METADATA, '<metadata><versioning>');
      upstream.take();
      assertDelivered(t, await get(url + METADATA), good);
      t.equal(upstream.takeLog()[0], `GET ${METADATA} 200`);
    },
  );

  cases.test('is still revalidated after audits fail', async (t, { url, upstream }) => {
    const older = await makePackage('left', '1.0.0');
    offer(upstream, [older]);
    await get(`${url}/left`);
    upstream.on(AUDIT, respond(503));
    for (let count = 0; count < 3; count++)
      t.ok((await request(url + AUDIT, { method: 'POST', body: '{}' })).status >= 500);
    offer(upstream, [older, await makePackage('left', '2.0.0')]);
    t.equal((await get(`${url}/left`)).json['dist-tags'].latest, '2.0.0');
  });
  await cases.run();
});
