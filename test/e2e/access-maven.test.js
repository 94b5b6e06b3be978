import { readFileSync } from 'node:fs';

import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { goal, mavenClient, startDebianRepository } from '#support/maven/mvn.js';
import { mavenRepositories } from '#support/maven/repository.js';
import { requires } from '#support/requires.js';
import { tokenOf, usersOf } from '#support/users.js';

const policies = `
  permit (principal is User, action == Action::"read", resource);
  permit (principal == User::"ci", action == Action::"write", resource) when { resource.name like "com/team/*" };`;

const page = readFileSync(new URL('../../docs/security.md', import.meta.url), 'utf8');
const servers = /<servers>.*<\/servers>/s.exec(page)[0].replace('${env.CI_TOKEN}', tokenOf('ci'));

await t.test('mvn under a policy', requires('maven'), async (t) => {
  const remotes = mavenRepositories(await startDebianRepository(t));
  const larder = await startGuarded(t, { policies, auth: { users: usersOf({ ci: [] }) }, remotes });
  const url = `${larder.url}/maven`;
  const mvn = mavenClient(t, url);
  mvn.write('built.jar', 'built');
  const deploy = (group) =>
    mvn.attempt(
      goal('deploy', 'deploy-file'),
      '--update-snapshots',
      ...Object.entries({
        file: 'built.jar',
        url,
        repositoryId: 'larder',
        groupId: group,
        artifactId: 'app',
        version: '1',
      }).map(([key, value]) => `-D${key}=${value}`),
    );

  t.match(
    await deploy('com.team'),
    { code: 1, stdout: /401 Unauthorized/ },
    'without credentials, not even plugins resolve',
  );
  mvn.write('settings.xml', mvn.read('settings.xml').replace('<mirrors>', `${servers}<mirrors>`));
  t.match(await deploy('com.team'), { code: 0 }, 'with them, it resolves and deploys');
  t.equal((await larder.as('ci').get('/maven/com/team/app/1/app-1.jar')).text, 'built');
  t.match(await deploy('com.other'), { code: 1, stdout: /403 Forbidden/ }, 'but not to another group');
});
