import t from 'tap';

import { get } from '#support/client.js';
import { startLarder } from '#support/larder.js';
import { goal, mavenClient, startDebianRepository } from '#support/maven/mvn.js';
import { mavenRepositories, textsOf } from '#support/maven/repository.js';
import { requires } from '#support/requires.js';

const dependency = (artifactId, version, extra = '') =>
  `<dependency><groupId>com.example</groupId><artifactId>${artifactId}</artifactId>
   <version>${version}</version>${extra}</dependency>`;

const CONSUMER = `<project>
  <modelVersion>4.0.0</modelVersion>
  <groupId>com.example</groupId><artifactId>consumer</artifactId><version>1</version>
  <dependencies>
    ${dependency('lib', '[1.0,2.0)')}
    ${dependency('app', '2.0-SNAPSHOT')}
    ${dependency('app', '2.0-SNAPSHOT', '<classifier>sources</classifier>')}
  </dependencies>
</project>`;

t.test('mvn deploys to Larder and resolves through it', requires('maven'), async (t) => {
  const upstream = await startDebianRepository(t);
  const larder = await startLarder(t, { remotes: mavenRepositories(upstream, { cache: { index_ttl: 0 } }) });
  const mirror = `${larder.url}/maven`;
  const hosted = `${larder.url}/api/v1/local/ours`;

  const deployer = mavenClient(t, mirror);
  function deploy(url, artifactId, version, content, ...more) {
    deployer.write('built.jar', content);
    const coordinates = ['-DgroupId=com.example', `-DartifactId=${artifactId}`, `-Dversion=${version}`];
    return [goal('deploy', 'deploy-file'), '-Dfile=built.jar', `-Durl=${url}`, ...coordinates, ...more];
  }
  async function resolve() {
    const consumer = mavenClient(t, mirror);
    consumer.write('pom.xml', CONSUMER);
    const output = await consumer.run(goal('dependency', 'copy-dependencies'), '-Dmdep.stripVersion');
    t.notMatch(output, /checksum/i, 'mvn has no complaint about checksums');
    return ['lib', 'app', 'app-sources'].map((name) => consumer.read(`target/dependency/${name}.jar`));
  }

  await deployer.run(...deploy(mirror, 'lib', '1.0', 'the release'));
  deployer.write('sources.jar', 'the sources');
  await deployer.run(...deploy(mirror, 'app', '2.0-SNAPSHOT', 'build one', '-Dsources=sources.jar'));
  await deployer.run(...deploy(hosted, 'app', '2.0-SNAPSHOT', 'build two'));
  const builds = await get(`${mirror}/com/example/app/2.0-SNAPSHOT/maven-metadata.xml`);
  t.same(textsOf(builds.text, 'buildNumber'), ['2'], 'mvn counts on from the metadata that Larder made');

  const again = await deployer.attempt(...deploy(hosted, 'lib', '1.0', 'another release'));
  t.match(again, { code: 1, stdout: /409 Conflict/ }, 'a release cannot be replaced');

  const newest = ['the release', 'build two', 'the sources'];
  t.same(await resolve(), newest, 'a range and a snapshot resolve from an empty local repository');
  await upstream.stop();
  await larder.restart();
  t.same(await resolve(), newest, 'and so do they, and the plugins, with the upstream stopped');
});
