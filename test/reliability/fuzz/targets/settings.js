// What an operator writes. A mistake in it has to be refused in words, and not with a stack trace.
import { readFileSync } from 'node:fs';

import { mutateYaml } from '../mutations/documents.js';
import { mutateBytes, mutateLines, mutateText } from '../mutations/text.js';

const CONFIG = readFileSync(
  new URL('../../../promises/offered/samples/config/every-key.yaml', import.meta.url),
  'utf8',
);

const PATTERNS = [
  String.raw`^([a-z0-9]+[-.]?)+\.tar\.gz$`,
  String.raw`(?i)\Areleases/(?P<name>\w+)-(?P=name){,3}\b[^\W\d]*?\Z`,
  String.raw`(?x) (?<!no-) (a|b\x41\u00e9){2,5} (?=\s) # a comment`,
];
const PATTERN_WORDS =
  String.raw`( ) (?: (?! (?<= (?a) (?s: [^ ] | * +? {1000} {0,99999999999} \1 \B \S \777 \U0010ffff`.split(
    ' ',
  );

const POLICIES = `@id("builders")
permit (principal in Group::"builders", action in [Action::"read", Action::"write"], resource in Repository::"files");
permit (principal is User, action, resource) when { principal.name == "alice" && (1 + 1 < 3) };
forbid (principal, action == Action::"delete", resource) unless { !(resource.name like "*.jar") };
`;
const POLICY_WORDS = [
  '(',
  '[',
  '!',
  '-',
  ' && true',
  ' || false',
  '.name',
  'if true then ',
  '{a: ',
  '?principal',
  '\\u{d800}',
  '//',
];

/** Some leave the text well-formed however deep it gets, which only the code behind the parser then meets. */
function mutatePolicies(dice, text) {
  if (dice.percent(70))
    return dice.percent(20) ? mutateBytes(dice, text) : mutateLines(dice, text, POLICY_WORDS);
  const [before, after] = dice.pick([
    ['(', ')'],
    ['', ' && true'],
    ['if true then ', ' else false'],
    ['[', '].isEmpty()'],
  ]);
  const depth = dice.pick([2, 10, 40, 300, 3000]);
  return text.replace('1 + 1 < 3', `${before.repeat(depth)}true${after.repeat(depth)}`);
}

/** Writing it anew from a tree loses its anchor, so some mutations keep to the text. */
const mutateConfig = (dice, text) => (dice.percent(40) ? mutateLines(dice, text) : mutateYaml(dice, text));

export const SETTING_TARGETS = [
  { name: 'config file', run: (trial) => trial.readSetting('config', trial.mutate(mutateConfig, CONFIG)) },
  {
    name: 'Python pattern',
    run: (trial) =>
      trial.readSetting('pattern', trial.mutate(mutateText, trial.dice.pick(PATTERNS), PATTERN_WORDS)),
  },
  {
    name: 'Cedar policies',
    run: (trial) => trial.readSetting('policies', trial.mutate(mutatePolicies, POLICIES)),
  },
];
