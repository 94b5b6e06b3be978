import type { PolicyJson } from '@cedar-policy/cedar-wasm/nodejs';
import { isJsonObject } from '../common/json.js';
import { nearest, showName } from '../config/suggest.js';
import type { Config } from '../config/types.js';

interface Entity {
  type: string;
  id: string;
}

/** A warning for each name in the policies that the config does not have. A `forbid` with one forbids nothing. */
export function unknownNamesIn(
  policies: PolicyJson[],
  text: string,
  path: string,
  { auth, repositories }: Pick<Config, 'auth' | 'repositories'>,
): string[] {
  const users = [...(auth?.users.values() ?? [])];
  const known = new Map([
    ['User', { what: 'user', names: users.map(({ name }) => name) }],
    ['Group', { what: "user's group", names: users.flatMap(({ groups }) => groups) }],
    ['Repository', { what: 'repository', names: [...repositories.keys()] }],
    ['Anonymous', { what: 'anonymous caller', names: ['anonymous'] }],
  ]);
  const warnings = [...entitiesIn(policies)].flatMap(({ type, id }) => {
    const { what = '', names = [id] } = known.get(type) ?? {};
    if (names.includes(id)) return [];
    const suggestion = nearest(id, names);
    const fix = suggestion ? `Did you mean ${suggestion}?` : 'Define it, or remove it.';
    return `${path}${lineOf(text, id)}: no ${what} is named ${showName(id)}, so this never matches. ${fix}`;
  });
  return [...new Set(warnings)];
}

/** Also the user that `principal.name == "…"` names, and the repository that an `Artifact` lies in. */
function* entitiesIn(node: unknown): Generator<Entity> {
  if (typeof node !== 'object' || node === null) return;
  if (isJsonObject(node)) {
    const { type, id, left, right } = node;
    if (typeof type === 'string' && typeof id === 'string')
      yield type === 'Artifact' ? { type: 'Repository', id: id.split('/', 1).join('') } : { type, id };
    const isUserName = JSON.stringify(left) === '{".":{"left":{"Var":"principal"},"attr":"name"}}';
    if (isUserName && isJsonObject(right) && typeof right.Value === 'string')
      yield { type: 'User', id: right.Value };
  }
  for (const child of Object.values(node)) yield* entitiesIn(child);
}

function lineOf(text: string, id: string): string {
  const index = text
    .split('\n')
    .findIndex((line) => !line.trimStart().startsWith('//') && line.includes(`"${id}"`));
  return index < 0 ? '' : `:${index + 1}`;
}
