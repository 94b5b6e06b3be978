// Each rule is tried under the other names, spellings and routes that lead to what it guards.
import t from 'tap';

import { assertDelivered, get, request } from '#support/client.js';
import { startGuarded } from '#support/guarded-larder.js';
import { runLarder, startLarder } from '#support/larder.js';
import { startRegistry } from '#support/scripted-registry.js';
import { redirect, respond, startUpstream } from '#support/scripted-upstream.js';
import { basic, usersOf } from '#support/users.js';

const SPELLINGS = [
  'secret/x',
  '%2Fsecret/x',
  '%2f%2fsecret%2Fx',
  'secret%5Cx',
  '%5Csecret/x',
  '%73ecret/x',
  '%2573ecret/x',
  'secret%252Fx',
  'secret;a=b/x',
  ';/secret/x',
  'secret./x',
  'secret%20/x',
];

t.jobs = 3;

t.test('exclude_patterns', async (t) => {
  const upstream = await startUpstream(t);
  upstream.on('/secret', redirect('/secret/', 301));
  upstream.on(/^GET/, respond(200, {}, 'content'));
  const hub = await startRegistry(t);
  const common = {
    base_url: upstream.url,
    exclude_patterns: ['^secret/', '\\.key$'],
    index_patterns: ['\\.json$'],
  };
  const packages = ['generic', 'rpm', 'alpine', 'deb', 'maven'];
  const remotes = {
    ...Object.fromEntries(packages.map((name) => [name, { package: name, ...common }])),
    narrowed: { base_url: upstream.url, repositories: { secret: { include_patterns: ['\\.zip$'] } } },
    slow: {
      base_url: upstream.url,
      include_patterns: ['^([a-z0-9]+[-.]?)+\\.tar\\.gz$'],
      exclude_patterns: ['^(?!b)(a+)+$'],
    },
    hub: { package: 'docker', base_url: hub.url },
  };
  const larder = await startGuarded(t, { remotes });
  async function served(repository, paths) {
    const statuses = await Promise.all(
      paths.map((path) => larder.anonymous.status('GET', `/api/v1/remote/${repository}/${path}`)),
    );
    return paths.filter((_, index) => statuses[index] !== 403);
  }

  const indexes = [
    'repodata/repomd.xml',
    'repodata/repomd.xml.asc',
    'repodata/primary.xml.gz',
    'x86_64/APKINDEX.tar.gz',
    'dists/a/InRelease',
    'dists/a/Release.gpg',
    'dists/a/main/Packages',
    `dists/a/by-hash/SHA256/${'0'.repeat(64)}`,
    'a/maven-metadata.xml',
    'list.json',
    '',
  ].map((path) => `secret/${path}`);
  for (const name of packages) {
    t.strictSame(
      await served(name, [...SPELLINGS, ...indexes, 'a.key;x', 'a.key.', 'a.key%253Fx']),
      [],
      `hold for every path and spelling in ${name}`,
    );
  }
  t.strictSame(await served('narrowed', SPELLINGS), [], 'as does a narrower list for a prefix');
  t.strictSame(upstream.takeLog(), [], 'and the upstream is not asked');
  t.strictSame(
    await served('generic', ['secret']),
    [],
    'a redirect to the folder is not followed to the client',
  );
  const others = ['secrets/x', 'a;b/secret.txt', 'group%2Fproject/x', '100%25.txt', 'é.json'];
  t.strictSame(await served('generic', others), others, 'other odd paths are served');
  const near = `${'a'.repeat(40)}.tar.gz`;
  t.strictSame(
    await served('slow', ['a'.repeat(40), near, 'b.tar.gz']),
    ['b.tar.gz'],
    'giving up refuses the path',
  );

  await t.test("an image's cached layer is not served under another image's name", async (t) => {
    const secret = hub.putImage('secret/app', '1');
    const open = hub.putImage('open/app', '1');
    hub.putBlob('open/twin', open.layer.body);
    hub.putManifest('open/twin', JSON.parse(open.body), { tag: '1' });
    const pull = (path) => larder.anonymous.get(`/v2/hub/${path}`);
    for (const path of [secret.layer.path, open.layer.path, '/open/twin/manifests/1'])
      await pull(path.slice(1));

    for (const settings of [{ exclude_patterns: ['^secret/'] }, { include_patterns: ['^open/'] }]) {
      await larder.reloadWith({ remotes: { hub: { ...remotes.hub, ...settings } } });
      t.equal((await pull(secret.layer.path.slice(1))).status, 403);
      for (const method of ['GET', 'HEAD'])
        t.equal(
          await larder.anonymous.status(method, `/v2/hub/open/app/blobs/${secret.layer.digest}`),
          404,
          method,
        );
    }
    await hub.stop();
    assertDelivered(
      t,
      await pull(open.layer.path.slice(1)),
      open.layer.body,
      'in an outage its own layers are',
    );
    assertDelivered(
      t,
      await pull(`open/twin/blobs/${open.layer.digest}`),
      open.layer.body,
      'and those that its cached manifest names',
    );
    t.not((await pull(`open/twin/blobs/${secret.layer.digest}`)).status, 200, 'but no others');
  });
});

t.test('a forbid', async (t) => {
  const [upstream, hub] = await Promise.all([startUpstream(t), startRegistry(t)]);
  upstream.on(/^GET/, respond(200, {}, 'content'));
  for (const image of ['library/busybox', 'library/alpine']) hub.putImage(image, '1');
  const forDev = (action, resource, condition = 'true') =>
    `forbid (principal == User::"dev", action${action && ` == Action::"${action}"`}, resource${resource && ` in Repository::"${resource}"`}) when { ${condition} };`;
  const policies = [
    'permit (principal is User, action, resource);',
    forDev('delete', '', 'resource.name like "*.jar"'),
    forDev('read', 'site', 'resource.name like "secret/*"'),
    forDev('read', 'jars', 'resource.name like "*/b-1-20260101.000000-1.jar"'),
    forDev('', 'inner'),
    forDev('read', 'images', 'resource.name == "library/busybox"'),
  ].join('\n');
  const remotes = {
    site: { base_url: upstream.url },
    jars: { type: 'local', package: 'maven' },
    files: { type: 'local' },
    inner: { type: 'virtual', members: ['files'] },
    outer: { type: 'virtual', members: ['inner'] },
    both: { type: 'virtual', members: ['inner', 'files'] },
    hub: { package: 'docker', base_url: hub.url, registries: ['docker.io'] },
    images: { type: 'virtual', package: 'docker', members: ['hub'] },
    wrapped: { type: 'virtual', package: 'docker', members: ['images'] },
  };
  const larder = await startGuarded(t, {
    policies,
    auth: { users: usersOf({ dev: [], ops: ['staff'] }) },
    remotes,
  });
  const [dev, ops] = [larder.as('dev'), larder.as('ops')];
  const at = (path) => `/api/v1/remote/${path}`;

  await t.test('holds for every spelling of a path', async (t) => {
    for (const path of SPELLINGS) t.equal(await dev.status('GET', at(`site/${path}`)), 403, path);
    t.equal(await dev.status('GET', at('site/a;b/x')), 200);
  });

  await t.test('on a file holds when its folder is deleted', async (t) => {
    const files = ['g/a/1/a-1.pom', 'g/a/1/a-1.jar', 'g/a/2/a-2.pom'].map((path) => at(`jars/${path}`));
    for (const path of files) await dev.put(path, 'content');
    t.match(await dev.send('DELETE', at('jars/g/a/1/')), { status: 403, text: /a-1\.jar/ });
    t.equal(await dev.status('DELETE', at('jars/g/a/2/')), 204);
    t.strictSame(await Promise.all(files.map((path) => dev.status('GET', path))), [200, 200, 404]);
  });

  await t.test('on a build holds for the -SNAPSHOT name that leads to it', async (t) => {
    const file = (name) => at(`jars/g/b/1-SNAPSHOT/b-1-${name}`);
    await dev.put(file('20260101.000000-1.jar'), 'content');
    for (const name of ['SNAPSHOT.jar', 'SNAPSHOT.jar.sha1'])
      t.equal(await dev.status('GET', file(name)), 403, name);
    await dev.put(file('20260102.000000-2.jar'), 'content');
    t.equal(await dev.status('GET', file('SNAPSHOT.jar')), 200, 'until there is a newer one');
  });

  await t.test('on a virtual holds when it is a member of another', async (t) => {
    await ops.put(at('outer/a.txt'), 'content');
    t.equal(await ops.status('GET', at('outer/a.txt')), 200);
    for (const [method, path, status] of [
      ['GET', 'a.txt', 404],
      ['GET', '', 404],
      ['PUT', 'b.txt', 403],
      ['DELETE', 'a.txt', 403],
    ])
      t.equal(await dev.status(method, at(`outer/${path}`)), status, `${method} /${path}`);
    t.equal(
      await dev.status('GET', at('both/a.txt')),
      200,
      'a member that is listed directly too stays open',
    );
  });

  await t.test('on library/busybox holds for busybox', async (t) => {
    t.equal(await dev.status('GET', '/v2/images/busybox/manifests/1'), 403);
    t.equal(await dev.status('GET', '/v2/images/busybox/tags/list'), 403);
    t.equal(await dev.status('GET', '/v2/wrapped/busybox/manifests/1'), 404, 'one virtual further too');
    t.equal(await dev.status('GET', '/v2/wrapped/alpine/manifests/1'), 200);
  });

  await t.test('with a misspelt name draws a warning', async (t) => {
    const check = () => runLarder(['check', '--config', larder.configPath]);
    t.notMatch(larder.output(), 'never matches');
    await larder.reloadPolicies(
      [
        '// "filse" is here to be passed over, as is Repository::"commented"',
        'forbid (principal == User::"dve", action, resource in Repository::"filse");',
        'forbid (principal, action, resource) when { principal in [Group::"staff", Group::"staf"] };',
        'forbid (principal is User, action, resource) when { principal.name == "opss" && resource.name == "any" };',
        'forbid (principal == Anonymous::"anon", action, resource);',
      ].join('\n'),
    );
    const expected = [
      ':2: no user is named dve, so this never matches. Did you mean dev?',
      /:2: .* filse.* files\?/,
      /:3: .* staf,.* staff\?/,
      /:4: .* opss.* ops\?/,
      /:5: .* anon,.* anonymous\?/,
    ];
    const { code, stderr } = await check();
    t.equal(code, 0);
    t.equal(stderr.trim().split('\n').length, expected.length);
    for (const warning of expected)
      t.ok(
        [stderr, larder.output()].every((text) =>
          typeof warning === 'string' ? text.includes(warning) : warning.test(text),
        ),
        `from check and serve: ${warning}`,
      );
    await larder.reloadWith({ rate_limit: { groups: { stafff: 1000 } } });
    t.match(
      larder.output(),
      'no user is in a group named stafff. Did you mean staff?',
      'as does a rate limit',
    );
  });
});

t.test('a page whose name was rebound to this server changes nothing', async (t) => {
  const larder = await startLarder(t, {
    server: { public_url: 'http://larder.example' },
    auth: { anonymous: 'write', users: usersOf({ dev: [] }) },
    remotes: { files: { type: 'local' } },
  });
  let count = 0;
  async function uploadFrom(origin, headers) {
    const sent = { origin, host: new URL(origin).host, ...headers };
    return (
      await request(`${larder.url}/api/v1/local/files/${++count}`, {
        method: 'PUT',
        body: 'x',
        headers: sent,
      })
    ).status;
  }
  const sameOrigin = { 'sec-fetch-site': 'same-origin' };
  t.equal(await uploadFrom('http://rebound.example:8000'), 403);
  t.equal(await uploadFrom('http://rebound.example', sameOrigin), 403);
  t.equal(
    await uploadFrom('https://rebound.example'),
    403,
    'nor does an HTTPS page that posts to its own name in plain',
  );
  for (const origin of ['http://larder.example', 'http://192.0.2.1:8000', 'http://[2001:db8::1]', larder.url])
    t.equal(await uploadFrom(origin), 200, `no site can have ${origin}`);
  t.equal(
    await uploadFrom('https://proxy.example', sameOrigin),
    200,
    'or a certificate for a proxy in front',
  );
  t.equal(await uploadFrom('http://alias.example', basic('dev')), 200, 'or credentials');
});

t.test("an upstream's password goes to no host that it names as its realm", async (t) => {
  const [upstream, other] = await Promise.all([startUpstream(t), startUpstream(t)]);
  for (const host of [upstream, other])
    host.on(/^GET \/token/, (_, response, { headers }) =>
      response.writeHead(headers.authorization ? 200 : 401).end('{"token":"t"}'),
    );
  upstream.on(/^GET/, (_, response, { url, headers }) => {
    const realm = `${url.includes('own') ? upstream.url : other.url}/token`;
    response
      .writeHead(headers.authorization === 'Bearer t' ? 200 : 401, {
        'www-authenticate': `Bearer realm="${realm}"`,
      })
      .end('content');
  });
  const login = { base_url: upstream.url, username: 'me', password: 'password' };
  const paths = { generic: 'a', npm: 'a', pypi: 'simple/a/', maven: 'g/a/1/a-1.jar', helm: 'index.yaml' };
  const remotes = Object.fromEntries(Object.keys(paths).map((name) => [name, { package: name, ...login }]));
  const larder = await startLarder(t, { remotes: { ...remotes, own: login } });
  for (const [name, path] of Object.entries(paths))
    t.match(
      await get(`${larder.url}/api/v1/remote/${name}/${path}`),
      { status: 502, text: /on another host/ },
      name,
    );
  t.strictSame(
    other.requests.map(({ headers }) => headers.authorization),
    Object.keys(paths).map(() => undefined),
  );
  assertDelivered(t, await get(`${larder.url}/api/v1/remote/own/own`), 'content', 'its own host gets it');
});

t.test("a token in base_url's path", async (t) => {
  const remotes = {
    written: { base_url: 'http://127.0.0.1:1/s3cret/npm' },
    expanded: { base_url: 'http://127.0.0.1:1/t-${TOKEN}/npm' },
  };
  const env = { TOKEN: 'hunter2' };
  const larder = await startLarder(t, { remotes }, { env, listen: '0.0.0.0:0' });
  const url = larder.url.replace('0.0.0.0', '127.0.0.1');
  for (const path of [
    'config',
    '',
    'metrics',
    'api/v1/admin/overview',
    'api/v1/remote/written/a',
    'api/v1/remote/expanded/a',
  ])
    t.notMatch((await get(`${url}/${path}`)).text, /s3cret|hunter2/, `is not in /${path} beyond loopback`);
  t.notMatch(larder.output(), /s3cret|hunter2/, 'nor in the log');

  const { stdout } = await runLarder(['check', '--config', larder.configPath], { env });
  t.match(stdout, /127.0.0.1:1\/\*\*\*\/npm/, 'one from a variable is hidden from the operator too');
  const local = await startLarder(t, { remotes }, { env });
  t.equal(
    (await get(`${local.url}/config`)).json.remotes.written.base_url,
    remotes.written.base_url,
    'who sees the rest',
  );
  t.notMatch(
    (await get(`${local.url}/config`, { host: 'rebound.example' })).text,
    's3cret',
    'unlike a rebound page',
  );
});

t.test("a token in base_url's path that the upstream's documents repeat", async (t) => {
  const upstream = await startUpstream(t);
  const root = `${upstream.url}/hunter2`;
  const file = upstream.put('/hunter2/file', 'content');
  const dist = { tarball: `${root}/file`, attestations: { url: `${root}/attestations` } };
  const files = [
    { filename: 'kit-1.zip', url: `${root}/file`, hashes: {}, provenance: `${root}/provenance` },
  ];
  const chart = { version: '1.0.0', urls: [`${root}/file`], icon: `${root}/icon` };
  upstream.put('/hunter2/kit', JSON.stringify({ name: 'kit', versions: { '1.0.0': { dist } } }));
  upstream.put('/hunter2/simple/kit/', JSON.stringify({ name: 'kit', files }));
  upstream.put('/hunter2/index.yaml', JSON.stringify({ apiVersion: 'v1', entries: { kit: [chart] } }));
  const paths = {
    npm: ['kit', 'kit/-/kit-1.0.0.tgz'],
    pypi: ['simple/kit/', 'files/kit/kit-1.zip'],
    helm: ['index.yaml', 'charts/kit/1.0.0/kit-1.0.0.tgz'],
  };
  const remotes = Object.fromEntries(
    Object.keys(paths).map((name) => [name, { package: name, base_url: `${upstream.url}/\${TOKEN}` }]),
  );
  const larder = await startLarder(t, { remotes }, { env: { TOKEN: 'hunter2' } });
  for (const [name, [index, download]] of Object.entries(paths)) {
    const { text } = await get(`${larder.url}/api/v1/remote/${name}/${index}`);
    t.notMatch(text, 'hunter2', `is not passed on by ${name}`);
    t.match(text, '/*******/');
    assertDelivered(
      t,
      await get(`${larder.url}/api/v1/remote/${name}/${download}`),
      file,
      'and still fetches',
    );
  }
});

t.test('no spelling widens what is allowed', async (t) => {
  const upstream = await startUpstream(t);
  upstream.on(/^GET/, respond(200, {}, 'content'));
  const zips = {
    base_url: upstream.url,
    include_patterns: ['\\.zip$'],
    index_patterns: ['\\.json$'],
    repositories: { open: { include_patterns: ['.'] } },
  };
  const policies = `permit (principal, action, resource)
    when { resource in Repository::"zips" || resource.name like "*.zip" };`;
  const larder = await startGuarded(t, { policies, remotes: { zips, site: { base_url: upstream.url } } });
  const statusOf = (path) => larder.anonymous.status('GET', `/api/v1/remote/${path}`);
  for (const path of [
    'zips/a.key;.zip',
    'zips/a.key;.json',
    'zips/open./a.key',
    'zips/open%3Fx/a.key',
    'site/a.key;.zip',
  ])
    t.ok([401, 403].includes(await statusOf(path)), `${path} is refused`);
  for (const path of ['zips/a;b/c.zip', 'zips/a;b/c.json', 'zips/open/a;b', 'site/a;b/c.zip'])
    t.equal(await statusOf(path), 200, path);
});
