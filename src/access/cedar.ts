import { readFile } from 'node:fs/promises';
import {
  type DetailedError,
  preparsePolicySet,
  statefulIsAuthorized,
  validate,
  type ValidationAnswer,
} from '@cedar-policy/cedar-wasm/nodejs';
import { LRUCache } from 'lru-cache';
import { messageOf, StartupError, systemCode } from '../common/errors.js';
import type { Config } from '../config/types.js';
import { unknownNamesIn } from './policy-names.js';
import type { LoadedRules, Rules, Verdict } from './rules.js';

const SCHEMA = new URL('../../config/schema.cedarschema', import.meta.url);
const MAX_POLICY_FILE_SIZE = 1024 * 1024;
const MAX_DECISION_BYTES = 8 * 1024 * 1024;
/** The engine keeps a set for good under its id. One id, replaced on each reload, leaks nothing. */
const POLICY_SET = 'larder';

/** Reads and validates the policies. Once activated, they are in effect for the whole process. */
export async function loadPolicies(
  path: string,
  config: Pick<Config, 'auth' | 'repositories'>,
): Promise<LoadedRules> {
  const bytes = await readFile(path).catch((error: unknown) => {
    throw new StartupError(
      `Cannot read auth.policy_file ${path} (${systemCode(error) ?? messageOf(error)}).`,
    );
  });
  if (bytes.length > MAX_POLICY_FILE_SIZE)
    throw new StartupError(`${path} is larger than the limit of 1 MiB.`);
  const text = new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : 'utf-8').decode(bytes);
  const policies = { staticPolicies: text };
  const answer = validate({ schema: await readFile(SCHEMA, 'utf8'), policies });
  const errors = mistakesIn(answer);
  if (errors.length > 0)
    throw new StartupError(errors.map((error) => describe(error, path, text)).join('\n'));
  return {
    warnings: unknownNamesIn(text, path, config),
    activate() {
      preparsePolicySet(POLICY_SET, policies);
      return cachedRules();
    },
  };
}

/** To Cedar a policy that can never apply is worth a warning. If it is a `forbid`, it leaves something open. */
function mistakesIn(answer: ValidationAnswer): DetailedError[] {
  if (answer.type === 'failure') return answer.errors;
  if (answer.validationErrors.length > 0) return answer.validationErrors.map(({ error }) => error);
  return answer.validationWarnings
    .filter(({ error }) => error.message.includes('policy is impossible'))
    .map(({ error }) => ({
      ...error,
      message: 'this policy can never apply',
      help: 'a Group or a Repository is matched with `in`, not with `==`',
    }));
}

function describe({ message, help, sourceLocations }: DetailedError, path: string, text: string): string {
  const [place] = sourceLocations ?? [];
  const line = place ? `:${Buffer.from(text).toString('utf8', 0, place.start).split('\n').length}` : '';
  return `${path}${line}: ${[message, place?.label, help].filter(Boolean).join('; ')}`;
}

/** A decision takes the engine longer than the rest of a warm request. */
function cachedRules(): Rules {
  const decisions = new LRUCache<string, Verdict>({
    maxSize: MAX_DECISION_BYTES,
    sizeCalculation: (_, key) => key.length + 100,
  });
  return (user, action, repository, name) => {
    // Only the last part can hold a space.
    const key = `${user?.name ?? ''} ${action} ${repository ?? ''} ${name}`;
    let verdict = decisions.get(key);
    if (!verdict) decisions.set(key, (verdict = decide(user, action, repository, name)));
    return verdict;
  };
}

const decide: Rules = (user, action, repository, name) => {
  const principal = user ? { type: 'User', id: user.name } : { type: 'Anonymous', id: 'anonymous' };
  const resource = { type: 'Artifact', id: `${repository ?? ''}/${name.toWellFormed()}` };
  const answer = statefulIsAuthorized({
    principal,
    action: { type: 'Action', id: action },
    resource,
    context: {},
    preparsedPolicySetId: POLICY_SET,
    entities: [
      {
        uid: principal,
        attrs: user ? { name: user.name } : {},
        parents: (user?.groups ?? []).map((id) => ({ type: 'Group', id })),
      },
      {
        uid: resource,
        attrs: { name: name.toWellFormed() },
        parents: repository ? [{ type: 'Repository', id: repository }] : [],
      },
    ],
  });
  // Cedar skips a policy that fails to evaluate, which might have been a forbid.
  if (answer.type !== 'success' || answer.response.diagnostics.errors.length > 0) return 'forbidden';
  const { decision, diagnostics } = answer.response;
  return decision === 'allow' ? 'allowed' : diagnostics.reason.length > 0 ? 'forbidden' : 'unpermitted';
};
