import { nearest, showName } from '../suggest.js';
import type { Declaration } from './repository.js';

/** By name. Undefined stands for a repository that has been reported already. */
type Declarations = ReadonlyMap<string, Declaration | undefined>;

/** Each virtual repository's members exist, share its package, and do not lead back to it. */
export function checkMembers(declarations: Declarations): void {
  for (const declaration of declarations.values()) {
    if (declaration?.config.type !== 'virtual') continue;
    const { config, section } = declaration;
    const report = (message: string) => section.problem(message, 'members');

    for (const [index, name] of config.members.entries()) {
      const member = declarations.get(name)?.config;
      if (!declarations.has(name)) {
        const suggestion = nearest(name, declarations.keys());
        const fix = suggestion ? `Did you mean ${showName(suggestion)}?` : 'Define it, or remove it.';
        report(`no repository is named ${showName(name)}. ${fix}`);
      } else if (config.members.indexOf(name) !== index) {
        report(`${showName(name)} is listed twice. Keep one.`);
      } else if (member && member.package !== config.package) {
        report(`${showName(name)} is ${member.package}, not ${config.package}. Use members of one package.`);
      }
    }

    const cycle = findCycle([config.name], declarations, new Set());
    if (cycle)
      report(`leads back to itself (${cycle.map(showName).join(' > ')}). Remove one of those members.`);
  }
}

/** Extends `route` until it returns to its start. */
function findCycle(route: string[], declarations: Declarations, seen: Set<string>): string[] | undefined {
  const last = declarations.get(route.at(-1) ?? '')?.config;
  for (const member of last?.type === 'virtual' ? last.members : []) {
    if (member === route[0]) return [...route, member];
    if (seen.has(member)) continue;
    seen.add(member);
    const cycle = findCycle([...route, member], declarations, seen);
    if (cycle) return cycle;
  }
  return undefined;
}
