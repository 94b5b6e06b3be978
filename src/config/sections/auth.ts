import { resolve } from 'node:path';
import { InvalidValue } from '../errors.js';
import type { Section } from '../section.js';
import type { AuthConfig, User } from '../types.js';
import { parsePassword, parseToken } from '../values/secrets.js';
import { parseDuration } from '../values/duration.js';
import { oneOf, parseText } from '../values/simple.js';

const NAME = /^[\w.@+-]{1,100}$/;
const NAME_RULE = 'Use at most 100 letters, digits and . _ @ + -';

/** `folder` is where a relative `policy_file` starts. */
export function readAuth(auth: Section, folder: string): AuthConfig | undefined {
  const policyFile = auth.value('policy_file', parseText);
  const owners = new Map<string, string>();
  const users = new Map<string, User>();
  for (const [name, section] of auth.section('users').namedSections()) {
    if (!NAME.test(name)) section.problem(`is not a valid user name. ${NAME_RULE}`);
    const user = readUser(name, section);
    users.set(name, user);
    for (const token of user.tokens) {
      const owner = owners.get(token) ?? name;
      if (owner !== name)
        section.problem(`has a token that ${owner} has too. Give each user their own.`, 'tokens');
      owners.set(token, name);
    }
  }
  const config = {
    anonymous: auth.value('anonymous', oneOf(['none', 'read', 'write'] as const)),
    users,
    policyFile: policyFile && resolve(folder, policyFile),
    loginLifetime: auth.value('login_lifetime', parseLifetime) ?? parseDuration('30d'),
  };
  return auth.isPresent ? config : undefined;
}

function readUser(name: string, section: Section): User {
  const password = section.value('password', parsePassword);
  const tokens = section.list('tokens', parseToken);
  if (!password && tokens.length === 0 && !section.isInvalid('password') && !section.isInvalid('tokens')) {
    section.problem('has neither a password nor tokens, and so could never sign in. Add one.');
  }
  return { name, password, tokens, groups: section.list('groups', parseGroup) };
}

function parseLifetime(text: string): number {
  const lifetime = parseDuration(text);
  if (lifetime > 0) return lifetime;
  throw new InvalidValue('cannot be 0. Write a duration such as 30d.');
}

function parseGroup(text: string): string {
  if (NAME.test(text.trim())) return text.trim();
  throw new InvalidValue(`is not a valid group name. ${NAME_RULE}`);
}
