import t from 'tap';

import '#support/backends.js';
import { assertDelivered, get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { put, textsOf } from '#support/maven/repository.js';
import { makePackage, publish } from '#support/npm/packages.js';
import { startRedis } from '#support/redis.js';
import { requires } from '#support/requires.js';
import { startS3 } from '#support/s3.js';
import { freePort } from '#support/scratch.js';

const VERSIONS = Array.from({ length: 20 }, (_, minor) => `1.${minor}.0`);

t.test('two replicas on one bucket', requires('s3', 'redis'), async (t) => {
  const [s3, redis] = await Promise.all([startS3(t), startRedis(t)]);
  async function startReplica() {
    const listen = `127.0.0.1:${await freePort()}`;
    const larder = await startLarder(t, {
      server: { listen, peer_url: `http://${listen}`, public_url: 'http://larder.test' },
      storage: { s3: s3.config },
      redis: { url: redis.url },
      remotes: { jars: { type: 'local', package: 'maven' }, modules: { type: 'local', package: 'npm' } },
    });
    return larder.url;
  }
  const urls = await Promise.all([startReplica(), startReplica()]);

  await t.test('npm lists 20 versions that were published at once', async (t) => {
    const packs = await Promise.all(VERSIONS.map((version) => makePackage('@acme/kit', version)));
    const listedAt = async (url) => Object.keys((await get(`${url}/npm/@acme/kit`)).json.versions);
    const outcomes = await Promise.all(
      packs.map(async (pack, index) => {
        const { status } = await publish(`${urls[index % 2]}/npm`, pack);
        return [status, (await listedAt(urls[1 - (index % 2)])).includes(pack.version)];
      }),
    );
    t.same(
      outcomes,
      Array(20).fill([201, true]),
      'each shows on the other replica as soon as it is accepted',
    );
    for (const url of urls) t.same((await listedAt(url)).sort(), VERSIONS.toSorted());
  });

  await t.test('of two npm publishers of one version, one wins whole', async (t) => {
    const packs = await Promise.all(urls.map((url) => makePackage('raced', '1.0.0', { description: url })));
    const replies = await Promise.all(packs.map((pack, index) => publish(`${urls[index]}/npm`, pack)));
    t.same(replies.map(({ status }) => status).sort(), [201, 409]);
    const winner = packs[replies.findIndex(({ status }) => status === 201)];
    for (const url of urls) assertDelivered(t, await get(`${url}/npm${winner.path}`), winner.tarball);
  });

  await t.test('Maven lists 20 versions that were deployed at once', async (t) => {
    const replies = await Promise.all(
      VERSIONS.map((version, index) =>
        put(`${urls[index % 2]}/maven/com/example/app/${version}/app-${version}.jar`, version),
      ),
    );
    t.same(
      replies.map(({ status }) => status),
      Array(20).fill(201),
    );
    for (const url of urls) {
      const { text } = await get(`${url}/maven/com/example/app/maven-metadata.xml`);
      t.same(textsOf(text, 'version'), VERSIONS);
    }
  });

  await t.test('of two Maven deployers of one release, one wins', async (t) => {
    const path = '/maven/com/example/raced/1/raced-1.jar';
    const replies = await Promise.all(urls.map((url) => put(url + path, url)));
    t.same(replies.map(({ status }) => status).sort(), [201, 409]);
    const winner = urls[replies.findIndex(({ status }) => status === 201)];
    for (const url of urls) assertDelivered(t, await get(url + path), winner);
  });
});
