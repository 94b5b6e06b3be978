import t from 'tap';
import { stringify } from 'yaml';

import { loaders, remoteWith } from './support.js';

const { load, refusal } = loaders(t);
const docker = (base_url, settings) => ({ package: 'docker', base_url, ...settings });
const remotesOf = async (remotes) => (await load(stringify({ remotes }))).remotes;
const sources = (patterns) => patterns.map(({ source }) => source);
const HUB = ['docker.io', 'index.docker.io', 'registry-1.docker.io', 'registry.hub.docker.com'];

t.test('Docker Hub is known by its host or its registries', async (t) => {
  const { named, mirror, other, files } = await remotesOf({
    named: docker('https://Docker.io/v2/'),
    mirror: docker('http://127.0.0.1:5000', { registries: ['Docker.IO'] }),
    other: docker('https://docker.io.test:443/proxy/v2', { registries: 'alias.test:5000' }),
    files: { base_url: 'https://files.test/v2/' },
  });
  t.hasStrict(named, { baseUrl: 'https://registry-1.docker.io', isDockerHub: true });
  t.strictSame(named.registries.toSorted(), HUB);
  t.equal(mirror.isDockerHub, true);
  t.strictSame(mirror.registries.toSorted(), ['127.0.0.1:5000', ...HUB]);
  t.hasStrict(other, { baseUrl: 'https://docker.io.test/proxy', isDockerHub: false });
  t.strictSame(other.registries, ['docker.io.test', 'alias.test:5000']);
  t.equal(files.baseUrl, 'https://files.test/v2');
});

t.test('the default Docker repository', async (t) => {
  const defaults = async (remotes) =>
    Object.values(await remotesOf(remotes)).flatMap(({ name, isDefault }) => (isDefault ? [name] : []));
  const hub = (settings) => docker('https://index.docker.io', settings);
  const quay = (settings) => docker('https://quay.test', settings);
  t.strictSame(await defaults({ quay: quay(), first: hub(), second: hub() }), ['first']);
  t.strictSame(await defaults({ hub: hub(), quay: quay({ default: true }) }), ['quay']);
  t.strictSame(await defaults({ hub: hub({ default: false }), quay: quay() }), []);
  t.strictSame(await defaults({ files: { base_url: 'https://f.test', default: true }, hub: hub() }), [
    'files',
    'hub',
  ]);
  t.match(
    await refusal(stringify({ remotes: { a: hub({ default: true }), b: quay({ default: true }) } })),
    'c.yaml:9: remotes.b.default: remotes.a is already the default for docker.',
  );
});

t.test('credentials move out of base_url', async (t) => {
  const { a } = await remotesOf({ a: { base_url: 'https://me%40corp:p%2Fw@a.test:8443/npm/@scope/' } });
  t.hasStrict(a, {
    baseUrl: 'https://a.test:8443/npm/@scope',
    credentials: { username: 'me@corp', password: 'p/w' },
  });
});

t.test('names', async (t) => {
  const named = (...names) =>
    `remotes:\n${names.map((name) => `  ${name}: { base_url: 'https://a.test' }\n`).join('')}`;
  const valid = ['alpine', '9', '1.10', 'My_repo-2', 'constructor', 'x'.repeat(100)];
  t.strictSame([...(await load(named(...valid))).repositories.keys()], valid, 'in the order of the file');
  for (const name of ['_a', '..', 'a/b', 'a b', 'é', '__proto__', 'x'.repeat(101)]) {
    t.match(await refusal(named(name)), /^c\.yaml:2: remotes\..*: is not a valid repository name/, name);
  }
  t.match(
    await refusal(named('hub', 'Hub')),
    'c.yaml:3: remotes.Hub: has the same name as remotes.hub at c.yaml:2',
  );
  t.match(await refusal(`${named('a')}locals: { a: {} }`), 'c.yaml:3: locals.a: has the same name');
});

t.test("ArtifactAPI's spellings", async (t) => {
  const { remotes, warnings } = await load(`database: { url: 'postgresql://db/artifacts' }
remotes:
  tools:
    type: "remote"
    base_url: "https://tools.test"
    immutable_patterns: ["\\\\.tgz$"]
    mutable_patterns:
      - ^(?!.*\\.tgz$).*
    check_mutable_updates: true
    cache: { immutable_ttl: 60, mutable_ttl: 0 }
    repositories:
      acme: { include_patterns: [short] }
      /acme/tool/: { immutable_patterns: [long] }
locals:
  uploads: { cache: { immutable_ttl: 0 } }
virtuals:
  all: { members: [uploads, tools] }
`);
  t.strictSame(sources(remotes.tools.includePatterns), ['\\.tgz$']);
  t.strictSame(sources(remotes.tools.indexPatterns), ['^(?!.*\\.tgz$).*']);
  t.hasStrict(remotes.tools.cache, { fileTtl: 60_000, indexTtl: 0 });
  t.strictSame(
    remotes.tools.includeOverrides.map(({ prefix, includePatterns }) => [
      prefix,
      ...sources(includePatterns),
    ]),
    [
      ['acme/tool', 'long'],
      ['acme', 'short'],
    ],
  );
  t.equal(remotes.uploads.type, 'local');
  t.hasStrict(remotes.all, { type: 'virtual', members: ['uploads', 'tools'] });
  t.match(warnings, [
    /^c\.yaml:1: database: has no effect/,
    /^c\.yaml:15: locals\.uploads\.cache: has no effect/,
  ]);
});

t.test('likely mistakes that still load are warned of', async (t) => {
  for (const [line, warning] of [
    ['include_patterns:', 'c.yaml:4: remotes.a.include_patterns: is empty, so every path is allowed'],
    ["exclude_patterns: ['^/private']", 'paths have no leading slash'],
    ['repositories: [acme/tool]', 'a list here restricts nothing'],
    ['repositories: { acme/tool: {} }', "so the remote's own apply"],
  ]) {
    t.match((await load(remoteWith(line))).warnings, [warning], line);
  }
  t.match((await load('remotes: {}')).warnings, ['nothing is served']);
  t.match((await load("remotes: { a: { base_url: 'https://docker.io' } }")).warnings, [
    "Add 'package: docker'",
  ]);
});

t.test('members', async (t) => {
  const withVirtuals = (virtuals) => `${remoteWith()}virtuals: ${virtuals}`;
  for (const [virtuals, message] of [
    ['{ v: {} }', 'c.yaml:4: virtuals.v.members: is missing or empty'],
    ['{ v: { members: [A] } }', 'no repository is named A. Did you mean a?'],
    ['{ v: { members: [a, a] } }', 'a is listed twice'],
    ['{ v: { package: docker, members: [a] } }', 'a is generic, not docker'],
    ['{ v: { members: [v] } }', '(v > v)'],
    ['{ u: { members: [v] }, v: { members: [a, w] }, w: { members: [v] } }', '(v > w > v)'],
    ['{ v: { type: local } }', 'virtuals.v.type: contradicts the virtuals section'],
    ["{ v: { members: [a], base_url: 'https://a.test' } }", 'base_url: is only for remotes'],
  ]) {
    t.match(await refusal(withVirtuals(virtuals)), message, virtuals);
  }
  const diamond = '{ top: { members: [l, r] }, l: { members: [a] }, r: { members: [l, a] } }';
  t.equal(await refusal(withVirtuals(diamond)), 'accepted');
});

t.test('a package supports only its own types', async (t) => {
  t.equal(
    await refusal('remotes:\n  a:\n    package: rpm\n    type: local'),
    'c.yaml:4: remotes.a.type: a local rpm repository is not supported by this version. Remove it, or use one of the types: remote.',
  );
});
