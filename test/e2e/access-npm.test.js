import t from 'tap';

import { startGuarded } from '#support/guarded-larder.js';
import { npmProject } from '#support/npm/project.js';
import { passwordOf, usersOf } from '#support/users.js';

const policies = `permit (principal is User, action, resource) when { resource.name like "@team/*" };`;

// Answers each of npm's prompts once it appears.
const LOG_IN = `
  const npm = require('node:child_process').spawn('npm', ['login'], { stdio: ['pipe', 'pipe', 'inherit'] });
  npm.stdout.on('data', (prompt) => {
    if (prompt.includes('Username:')) npm.stdin.write(process.argv[1] + '\\n');
    if (prompt.includes('Password:')) npm.stdin.end(process.argv[2] + '\\n');
  });
  npm.on('close', (code) => process.exit(code));`;

await t.test('npm under a policy', async (t) => {
  const larder = await startGuarded(t, {
    policies,
    auth: { users: usersOf({ developer: [] }) },
    remotes: { packages: { type: 'local', package: 'npm' } },
  });
  const project = npmProject(t, `${larder.url}/npm`);
  const npm = (...args) => project.attempt('npm', ...args);
  const logIn = (password) => project.attempt(process.execPath, '-e', LOG_IN, 'developer', password);
  function publish(name) {
    project.write('package.json', JSON.stringify({ name, version: '1.0.0' }));
    project.write('index.js', 'module.exports = "private"');
    return npm('publish');
  }

  t.match(await publish('@team/kit'), { code: 1, stderr: /E401/ }, 'a made-up token does not publish');
  t.match(await logIn('wrong'), { code: 1, stderr: /E401/ }, 'a wrong password fails');
  t.match(await logIn(passwordOf('developer')), { code: 0 });
  t.match(await npm('whoami'), { code: 0, stdout: /^developer\n$/ });
  t.match(await publish('@team/kit'), { code: 0 }, 'a user publishes');
  t.match(
    await publish('@other/kit'),
    { code: 1, stderr: /E403.*developer may not write @other\/kit/s },
    'but not elsewhere',
  );
  t.match(await npm('install', '@team/kit'), { code: 0 });
  t.strictSame(await project.load('@team/kit'), ['private'], 'and installs');

  t.match(await npm('logout'), { code: 0 });
  t.match(
    await npm('view', '@team/kit', '--prefer-online'),
    { code: 1, stderr: /E401/ },
    'without credentials, nothing is shown',
  );
  t.notMatch(larder.output(), 'eyJ', 'the token that logout puts in a path is not logged');
});
