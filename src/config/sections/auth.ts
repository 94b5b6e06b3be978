import type { Section } from '../section.js';
import type { AuthConfig } from '../types.js';
import { oneOf } from '../values/simple.js';

export function readAuth(auth: Section): AuthConfig {
  auth.refuseUnsupported('users', 'policy_file');
  return { anonymous: auth.value('anonymous', oneOf(['read', 'write'])) };
}
