import type { Action } from '../common/caller.js';
import type { AuthConfig, User } from '../config/types.js';

/** `user` is undefined for an anonymous caller, and `repository` for what concerns the whole server. */
export type Rules = (
  user: User | undefined,
  action: Action,
  repository: string | undefined,
  name: string,
) => boolean;

const ANONYMOUS_MAY: Record<NonNullable<AuthConfig['anonymous']>, Action[]> = {
  none: [],
  read: ['read'],
  write: ['read', 'write'],
};

/** Throws for a bad policy file. Nothing changes until the result is called. */
export async function loadRules(
  auth: AuthConfig | undefined,
  isOnLoopback: () => boolean,
): Promise<() => Rules> {
  if (!auth) return () => (_user, action) => action === 'read' || isOnLoopback();
  const { anonymous, policyFile } = auth;
  if (policyFile === undefined) {
    return () => (user, action) =>
      user
        ? action === 'read' || action === 'write' || user.groups.includes('admins')
        : ANONYMOUS_MAY[anonymous ?? 'read'].includes(action);
  }
  // The engine costs about 20 MB, so it is loaded only when needed.
  const activate = await (await import('./cedar.js')).loadPolicies(policyFile);
  return () => {
    const policies = activate();
    return (user, action, repository, name) =>
      (user !== undefined || anonymous === undefined || ANONYMOUS_MAY[anonymous].includes(action)) &&
      policies(user, action, repository, name);
  };
}
