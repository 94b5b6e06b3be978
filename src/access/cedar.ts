import { readFile } from 'node:fs/promises';
import type { DetailedError, PolicyJson, ValidationAnswer } from '@cedar-policy/cedar-wasm/nodejs';
import { LRUCache } from 'lru-cache';
import { messageOf, StartupError, systemCode } from '../common/errors.js';
import type { Config } from '../config/types.js';
import { type Engine, loadEngine } from './cedar-engine.js';
import { unknownNamesIn } from './policy-names.js';
import type { LoadedRules, Rules, Verdict } from './rules.js';

const SCHEMA = new URL('../../config/schema.cedarschema', import.meta.url);
const MAX_POLICY_FILE_SIZE = 1024 * 1024;
const MAX_DECISION_BYTES = 8 * 1024 * 1024;
/** Cedar validates deeper expressions than it can evaluate. Each `||` or `&&` in a row adds a level. */
const MAX_DEPTH = 350;
const POLICY_SET = 'larder';

/** Reads and validates the policies. */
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
  const engine = loadEngine();
  const policies = parsePolicies(engine, await readFile(SCHEMA, 'utf8'), text, path);
  return { warnings: unknownNamesIn(policies, text, path, config), activate: () => cachedRules(engine) };
}

/** Leaves them in the engine as POLICY_SET. */
function parsePolicies(engine: Engine, schema: string, text: string, path: string): PolicyJson[] {
  const set = { staticPolicies: text };
  try {
    const errors = mistakesIn(engine.validate({ schema, policies: set }));
    if (errors.length > 0)
      throw new StartupError(errors.map((error) => describe(error, path, text)).join('\n'));
    const parts = engine.policySetTextToParts(text);
    const policies = (parts.type === 'success' ? parts.policies : [])
      .map((policy) => engine.policyToJson(policy))
      .flatMap((answer) => (answer.type === 'success' ? [answer.json] : []));
    // As JSON an expression takes two levels, and a policy's conditions are joined by `&&`.
    if (policies.some(({ conditions }) => conditions.length + depthOf(conditions) / 2 > MAX_DEPTH))
      throw tooDeep(path);
    engine.preparsePolicySet(POLICY_SET, set);
    return policies;
  } catch (error) {
    // The engine reports mistakes as values. It throws when its own stack, or ours, runs out.
    const isOverflow = error instanceof Error && ['RuntimeError', 'RangeError'].includes(error.name);
    throw isOverflow ? tooDeep(path) : error;
  }
}

function depthOf(node: unknown): number {
  if (typeof node !== 'object' || node === null) return 0;
  return 1 + Object.values(node).reduce((most: number, child) => Math.max(most, depthOf(child)), 0);
}

function tooDeep(path: string): StartupError {
  return new StartupError(
    `${path}: a policy is nested too deep, or has too many || or && in a row; split it, or write [...].contains(...)`,
  );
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
function cachedRules(engine: Engine): Rules {
  const decisions = new LRUCache<string, Verdict>({
    maxSize: MAX_DECISION_BYTES,
    sizeCalculation: (_, key) => key.length + 100,
  });
  return (user, action, repository, name) => {
    // Only the last part can hold a space.
    const key = `${user?.name ?? ''} ${action} ${repository ?? ''} ${name}`;
    let verdict = decisions.get(key);
    if (!verdict) decisions.set(key, (verdict = decide(engine, user, action, repository, name)));
    return verdict;
  };
}

function decide(engine: Engine, ...[user, action, repository, name]: Parameters<Rules>): Verdict {
  const principal = user ? { type: 'User', id: user.name } : { type: 'Anonymous', id: 'anonymous' };
  const resource = { type: 'Artifact', id: `${repository ?? ''}/${name.toWellFormed()}` };
  const answer = engine.statefulIsAuthorized({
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
}
