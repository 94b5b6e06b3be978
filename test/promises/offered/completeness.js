// The probes and samples are written by hand. This holds them against what a release says that it has.
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

import { parse, stringify } from 'yaml';

import { checkConfig, stageConfigs } from './config.js';
import { isMapping, leavesOf } from './documents.js';
import { FILES } from './observe.js';
import { UNKNOWN_ROUTES } from './routes/management.js';
import { FORMATS } from './server.js';

const UNKNOWN = 'zzzzzz';

/** A sentence for each probe that failed, and for each part of the release that no probe or sample reaches. */
export async function gapsIn(t, checkout, releaseFolder, lists) {
  return [
    ...failedProbes(lists),
    ...routeGaps(checkout, lists),
    ...documentedGaps(checkout, lists),
    ...(await configGaps(t, checkout, join(releaseFolder, FILES.configs))),
    ...valueGaps(checkout, parse(readFileSync(join(releaseFolder, FILES.values), 'utf8'))),
  ];
}

function failedProbes(lists) {
  return Object.values(lists)
    .flatMap(Object.entries)
    .flatMap(([subject, traits]) => {
      const failure = traits.find((trait) => /^(fails|status (?![23]))/.test(trait));
      if (UNKNOWN_ROUTES.includes(subject)) return failure ? [] : `${subject} should have been refused`;
      if (traits.length === 0) return `${subject}: nothing was observed`;
      return failure ? `${subject}: ${failure}` : [];
    });
}

function routeGaps({ read }, { routes }) {
  const { paths, components } = parse(read('docs/openapi.yaml'));
  const asked = Object.entries(routes).flatMap(([line, traits]) =>
    traits.includes('answers HEAD') ? [line, line.replace('GET', 'HEAD')] : line,
  );
  return Object.entries(paths).flatMap(([path, { parameters: shared = [], ...operations }]) =>
    Object.entries(operations).flatMap(([method, { parameters = [] }]) => {
      const operation = `${method.toUpperCase()} ${path}`;
      const pattern = operation.replace(/\{(name|path)\}/g, '[^?]+').replace(/\{\w+\}/g, '[^/?]+');
      const lines = asked.filter((line) => new RegExp(`^${pattern}(\\?|$)`).test(line));
      if (lines.length === 0) return `No request in routes/ is ${operation}`;
      return [...shared, ...parameters]
        .map((parameter) => components.parameters[parameter.$ref?.split('/').at(-1)] ?? parameter)
        .filter(({ name, in: place }) => place === 'query' && !lines.join().match(`[?&]${name}=`))
        .map(({ name }) => `No request in routes/ gives ${operation} the parameter ${name}`);
    }),
  );
}

function sectionOf(page, heading) {
  const section = page.split(/^## /m).find((text) => text.startsWith(`${heading}\n`));
  if (!section) throw new Error(`The release's docs have no section "${heading}"`);
  return section;
}

/** The names in backquotes in the first column of a table. */
function namesInTable(text) {
  const cells = [...text.matchAll(/^\|(.*?)\|/gm)].map(([, cell]) => cell);
  return [...cells.join().matchAll(/`([\w.]+)`/g)].map(([, name]) => name);
}

function documentedGaps({ read }, { environment, client, metrics }) {
  const variables = namesInTable(sectionOf(read('docs/configuration.md'), 'Environment'));
  const metricNames = sectionOf(read('docs/http.md'), 'Metrics').match(/\b(larder|artifact)_\w+/g);
  const hasSeries = (name) => metrics[name]?.some((trait) => trait.startsWith('series'));
  return [
    ...variables.filter((name) => !environment[name] && !client[name]).map((name) => `No probe sets ${name}`),
    ...metricNames.filter((name) => !hasSeries(name)).map((name) => `No request gives ${name} a series`),
  ];
}

/** With `*` for the names that the user chooses. */
function generalPath(path) {
  return path
    .replace(/^(remotes|locals|virtuals)\.[^.]+/, 'remotes.*')
    .replace(/\.(users|repositories)\.[^.]+/, '.$1.*')
    .replace(/^s3\./, 'storage.s3.');
}

function withUnknownKeys(value) {
  if (!isMapping(value)) return value;
  const entries = Object.entries(value).map(([key, child]) => [key, withUnknownKeys(child)]);
  return { ...Object.fromEntries(entries), [UNKNOWN]: 1 };
}

/** `larder check` answers an unknown key with the keys that it knows there, and an unknown package with the packages. */
async function configGaps(t, checkout, folder) {
  const { dir, names } = stageConfigs(t, folder);
  const load = (name) => parse(readFileSync(join(dir, name), 'utf8'), { merge: true });
  const written = names.flatMap((name) => leavesOf(load(name))).map(([path]) => path.replaceAll('[]', ''));
  const isSet = (key) =>
    written.some((path) => `${path}.`.startsWith(`${key}.`) || `${generalPath(path)}.`.startsWith(`${key}.`));

  const questions = withUnknownKeys(load('every-key.yaml'));
  questions.remotes.unknown = { package: UNKNOWN };
  writeFileSync(join(dir, 'questions.yaml'), stringify(questions));
  const { stderr } = await checkConfig(checkout, dir, 'questions.yaml');
  const answers = [
    ...stderr.matchAll(new RegExp(`(\\S*)${UNKNOWN}: unknown key. The keys here are: (.*)\\.`, 'g')),
  ];
  const packages = /not a package .* one of: (.*)\./.exec(stderr)?.[1].split(', ');
  if (answers.length === 0 || !packages) return [`Cannot tell the keys and packages from this:\n${stderr}`];

  const known = answers.flatMap(([, path, keys]) => keys.split(', ').map((key) => generalPath(path + key)));
  const oldSpellings = namesInTable(
    sectionOf(checkout.read('docs/configuration.md'), 'Files from ArtifactAPI'),
  );
  const isSpelt = (name) => written.some((path) => `.${path}.`.includes(`.${name}.`));
  const unset = [...known.filter((key) => !isSet(key)), ...oldSpellings.filter((name) => !isSpelt(name))];
  return [
    ...[...new Set(unset)].map((key) => `No file in samples/config/ sets ${key}`),
    ...packages.filter((name) => !FORMATS[name]).map((name) => `server.js has no ${name} repository`),
  ];
}

function valueGaps({ read }, cases) {
  const schema = JSON.parse(read('helm/larder/values.schema.json'));
  function pathsIn(node, path) {
    const { properties } = schema.definitions[node.$ref?.split('/').at(-1)] ?? node;
    // Larder's own keys are the business of samples/config/.
    if (!properties || path[0] === 'config') return [path];
    return Object.entries(properties).flatMap(([key, child]) => pathsIn(child, [...path, key]));
  }
  const valueAt = (values, path) => path.reduce((value, key) => value?.[key], values);
  // A value that is left at its default would pass for working if the chart ignored it.
  const isChanged = (path) =>
    Object.values(cases).some((values) => {
      const value = valueAt(values, path);
      return value !== undefined && JSON.stringify(value) !== JSON.stringify(valueAt(cases.defaults, path));
    });
  return pathsIn(schema, [])
    .filter((path) => !isChanged(path))
    .map((path) => `No case in samples/chart-values.yaml changes ${path.join('.')}`);
}
