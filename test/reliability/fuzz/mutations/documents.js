// Mutations that mostly leave a document well-formed, so that it gets past the syntax to the code that uses it.
import * as yaml from 'js-yaml';

import {
  INHERITED_NAMES,
  mutateBytes,
  mutateLines,
  mutateText,
  ODD_NUMBERS,
  oddWord,
  repeated,
} from './text.js';

/** From this size on, Larder reads a document on another thread. */
const LARGE = 130 * 1024;
const DEPTHS = [20, 99, 1000, 12_000];

const ODD_JSON = [
  ...['null', 'true', 'false', '""', '[]', '{}', '[null]', '[[]]', '[{}]', '{"":null}', '"\\ud800"'],
  ...['{"toString":1,"valueOf":1}', '[{"toString":null}]', '{"__proto__":{"a":1}}', '{"length":1e9}'],
];
const ODD_YAML = [
  ...['~', '.nan', '-.inf', '0x10', '2024-13-45', '!!binary AA==', '!!set {a}', '!odd a', '*nowhere'],
  ...['&loop [*loop]', '&loop {a: *loop}', '&loop {<<: *loop}', '{<<: 1}', '{<<: [{a: 1}]}', '{[a]: b}'],
  ...['{{toString: 1}: b}', '[&a [1, 1, 1], &b [*a, *a, *a], &c [*b, *b, *b], [*c, *c, *c]]'],
];
const ODD_MARKUP = [
  ...['<![CDATA[', '<![CDATA[<a>]]>', '<!--', '<!-- a -->', '<?a b?>', '<a/>', '</a>', '<a b="c">d</a>'],
  ...['&#0;', '&#xd800;', '&#x110000;', '&#99999999999;', '&a;', '&__proto__;', '&toString;', '&amp'],
  ...[
    '<!DOCTYPE a [<!ENTITY a "&b;&b;"><!ENTITY b "&a;&a;">]>',
    '<base href="http://[">',
    '<base href="a/">',
  ],
];

function nested(dice, open, middle, close) {
  const depth = dice.pick(DEPTHS);
  return open.repeat(depth) + middle + close.repeat(depth);
}

/** Every `[parent, key]` in a value. */
function placesIn(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.keys(value).flatMap((key) => [[value, key], ...placesIn(value[key])]);
}

/**
 * Changes values and keys in place, and writes the result. What no serialiser would write, such as a repeated key or
 * 1e999, goes in as a placeholder that is replaced afterwards.
 */
function mutateTree(dice, root, write, oddValues) {
  const literals = [];
  const literal = (text) => `PLACEHOLDER${literals.push(text) - 1}X`;
  const oddKey = (parent) =>
    JSON.stringify(
      dice.pick([dice.pick(INHERITED_NAMES), oddWord(dice), dice.pick(Object.keys(parent))]) ?? '',
    );
  const oddValue = () =>
    dice.pick([
      () => dice.pick(oddValues),
      () => dice.pick(oddValues),
      () => dice.pick(ODD_NUMBERS),
      () => JSON.stringify(oddWord(dice)),
      () => (dice.percent(50) ? nested(dice, '[', '', ']') : nested(dice, '{"a":', '1', '}')),
    ])();

  const holder = { root };
  for (let count = 1 + dice.below(3); count > 0; count--) {
    const places = placesIn(holder);
    const [parent, key] = dice.pick(places);
    const value = parent[key];
    const replace = () => (parent[key] = literal(oddValue()));
    const reword = () => (parent[key] = literal(JSON.stringify(mutateText(dice, value))));
    const graft = ([from, name]) => (parent[key] = structuredClone(from[name]));
    const add = (name, item) => (Array.isArray(parent) ? parent.push(item) : (parent[literal(name)] = item));
    const remove = () => (Array.isArray(parent) ? parent.splice(Number(key), 1) : delete parent[key]);
    const rename = (name) => [remove(), add(name, value)];
    const changes = [
      replace,
      replace,
      typeof value === 'string' && !value.startsWith('PLACEHOLDER') ? reword : replace,
      () => graft(dice.pick(places)),
      () => add(oddKey(parent), dice.percent(50) ? structuredClone(value) : literal(oddValue())),
      () => rename(dice.percent(50) ? oddKey(parent) : JSON.stringify(mutateText(dice, key))),
      remove,
    ];
    (parent === holder ? replace : dice.pick(changes))();
  }
  return write(holder.root).replace(/"?PLACEHOLDER(\d+)X"?/g, (found, index) => literals[index] ?? found);
}

/** Changes one element, attribute or text of XML or HTML. */
function mutateElements(dice, text) {
  const change = (pattern, replacementOf) => {
    const found = dice.pick([...text.matchAll(pattern)]);
    if (!found) return text + dice.pick(ODD_MARKUP);
    return text.slice(0, found.index) + replacementOf(...found) + text.slice(found.index + found[0].length);
  };
  // The lookahead finds the inner elements too.
  const element = dice.pick([...text.matchAll(/(?=(<(\w+)[^>]*>([^]*?)<\/\2>))/g)]);
  const [, whole, name, content] = element;
  const instead = (replacement) =>
    text.slice(0, element.index) + replacement + text.slice(element.index + whole.length);
  const inherited = dice.pick(INHERITED_NAMES);
  return dice.pick([
    () => change(/(?<=>)[^<\s][^<]*|(?<==")[^"]*/g, (value) => mutateText(dice, value, ODD_MARKUP)),
    () => change(/(?<=>)[^<\s][^<]*|(?<==")[^"]*/g, () => oddWord(dice)),
    () => change(/<\w+/g, (start) => `${start} ${inherited}="${oddWord(dice)}"`),
    () => change(/</g, () => `${dice.pick(ODD_MARKUP)}<`),
    () => instead(dice.pick(['', `<${name}/>`, content, repeated(dice, whole)])),
    () => instead(`<${inherited}>${content}</${inherited}>`),
    () => instead(nested(dice, `<${name}>`, content, `</${name}>`)),
  ])();
}

/** Makes a function from a document's text to mutated bytes. Some of them ignore the structure. */
function mutatorOf(mutateStructure) {
  return (dice, text) => {
    if (dice.percent(15)) return mutateBytes(dice, text);
    const changed = dice.percent(15) ? mutateText(dice, text) : mutateStructure(dice, text);
    return Buffer.from(changed + (dice.percent(2) ? ' '.repeat(LARGE) : ''));
  };
}

const writeYaml = (value) => yaml.dump(value, { noRefs: true, lineWidth: -1 });

export const mutateJson = mutatorOf((dice, text) =>
  mutateTree(dice, JSON.parse(text), JSON.stringify, ODD_JSON),
);
export const mutateYaml = mutatorOf((dice, text) =>
  mutateTree(dice, yaml.load(text), writeYaml, [...ODD_JSON, ...ODD_YAML]),
);
export const mutateMarkup = mutatorOf(mutateElements);
export const mutatePlainText = mutatorOf(mutateLines);
