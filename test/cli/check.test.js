import { writeFileSync } from 'node:fs';
import { join } from 'node:path';

import t from 'tap';
import { parse } from 'yaml';

import { runLarder } from '#support/larder.js';
import { scratchDir } from '#support/scratch.js';

function check(t, content, env) {
  const cwd = scratchDir(t);
  writeFileSync(join(cwd, 'my.yaml'), content);
  return runLarder(['check', '--config', 'my.yaml'], { cwd, env });
}

t.test('checks the shipped file from any folder', async (t) => {
  const { code, stdout, stderr } = await runLarder(['check'], { cwd: scratchDir(t) });
  t.strictSame({ code, stderr }, { code: 0, stderr: '' });
  t.hasStrict(parse(stdout).remotes.dockerhub, { package: 'docker', default: true });
});

t.test('prints the effective configuration without secrets, and warnings apart', async (t) => {
  const { code, stdout, stderr } = await check(
    t,
    `database: {}
remotes:
  a:
    base_url: https://a.test/
    description: costs $\${PRICE}
    username: me
    password: \${TOKEN}
`,
    { TOKEN: 'hunter2', LOG_LEVEL: 'DEBUG' },
  );
  t.equal(code, 0);
  t.hasStrict(parse(stdout), { log: { level: 'debug' }, remotes: { a: { base_url: 'https://a.test' } } });
  t.notMatch(stdout + stderr, 'hunter2');
  t.match(stderr, /^warning: my\.yaml:1: database: /);
  t.equal((await check(t, stdout)).stdout, stdout, 'the output is itself a configuration');
});

t.test('a wrong file exits 1 with file, line, key and fix', async (t) => {
  const { code, stdout, stderr } = await check(
    t,
    'remotes:\n  a:\n    base_url: https://a.test\n    include_pattern: [x]\n',
  );
  t.strictSame({ code, stdout }, { code: 1, stdout: '' });
  t.match(stderr, 'my.yaml:4: remotes.a.include_pattern: unknown key. Did you mean include_patterns?');
  t.notMatch(stderr, /^\s+at /m, 'no stack trace');
});
