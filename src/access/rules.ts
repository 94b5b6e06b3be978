import type { Action } from '../common/caller.js';
import type { AuthConfig, Config, User } from '../config/types.js';

/** `forbidden` is a policy's no. `unpermitted` is only the lack of a yes. */
export type Verdict = 'allowed' | 'unpermitted' | 'forbidden';

/** `user` is undefined for an anonymous caller, and `repository` for what concerns the whole server. */
export type Rules = (
  user: User | undefined,
  action: Action,
  repository: string | undefined,
  name: string,
) => Verdict;

const ANONYMOUS_MAY: Record<NonNullable<AuthConfig['anonymous']>, Action[]> = {
  none: [],
  read: ['read'],
  write: ['read', 'write'],
};

export interface LoadedRules {
  warnings: string[];
  /** Nothing changes until this is called. */
  activate(): Rules;
}

function fixedRules(allows: (...request: Parameters<Rules>) => boolean): LoadedRules {
  return {
    warnings: [],
    activate:
      () =>
      (...request) =>
        allows(...request) ? 'allowed' : 'unpermitted',
  };
}

/** Throws for a bad policy file. */
export async function loadRules(
  config: Pick<Config, 'auth' | 'repositories'>,
  isOnLoopback: () => boolean,
): Promise<LoadedRules> {
  const { auth } = config;
  if (!auth) return fixedRules((_user, action) => action === 'read' || isOnLoopback());
  const { anonymous, policyFile } = auth;
  if (policyFile === undefined) {
    return fixedRules((user, action) =>
      user
        ? action === 'read' || action === 'write' || user.groups.includes('admins')
        : ANONYMOUS_MAY[anonymous ?? 'read'].includes(action),
    );
  }

  // The engine costs about 20 MB, so it is loaded only when needed.
  const loaded = await (await import('./cedar.js')).loadPolicies(policyFile, config);
  return {
    warnings: loaded.warnings,
    activate() {
      const policies = loaded.activate();
      return (user, action, repository, name) =>
        user !== undefined || anonymous === undefined || ANONYMOUS_MAY[anonymous].includes(action)
          ? policies(user, action, repository, name)
          : 'unpermitted';
    },
  };
}
