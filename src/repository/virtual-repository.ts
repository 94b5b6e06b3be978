import type { Action, Caller } from '../common/caller.js';
import type { Artifact } from '../common/content.js';
import { hasCode } from '../common/errors.js';
import type { VirtualConfig } from '../config/types.js';
import type { Shelf } from './local/shelf.js';
import {
  checkRead,
  type GetOptions,
  mayReadThrough,
  type Member,
  type Repository,
  type Target,
} from './repository.js';

/**
 * Asks its members in order. Only absence falls through, so that a private member's outage never brings in
 * a public package of the same name.
 */
export class VirtualRepository implements Repository {
  readonly members: readonly Member[];
  readonly shelf: Shelf | undefined;

  constructor(
    readonly config: VirtualConfig,
    private readonly listed: Repository[],
  ) {
    this.members = [...new Set(listed.flatMap(({ members }) => members))];
    this.shelf = this.members.find(({ shelf }) => shelf)?.shelf;
  }

  async get(target: Target, options?: GetOptions): Promise<Artifact | undefined> {
    return (await this.gather(target, (member) => member.get(target, options), 1))[0];
  }

  opens(member: string, caller: Caller, action: Action, name: string, nameInMember = name): boolean {
    return (
      caller.may(action, this.config.name, name) && this.#leadsTo(member, caller, action, name, nameInMember)
    );
  }

  /** A virtual repository on the way needs no `permit` of its own, since its members do. A `forbid` closes that way. */
  #leadsTo(...request: Required<Parameters<Repository['opens']>>): boolean {
    const [member, caller, action, name, nameInMember] = request;
    if (caller.isForbidden(action, this.config.name, name)) return false;
    if (nameInMember !== name && caller.isForbidden(action, this.config.name, nameInMember)) return false;
    return this.listed.some((next) =>
      next instanceof VirtualRepository
        ? next.members.some(({ config }) => config.name === member) && next.#leadsTo(...request)
        : next.opens(...request),
    );
  }

  async gather<T>(
    target: Target,
    read: (member: Member) => Promise<T | undefined>,
    enough = Infinity,
  ): Promise<T[]> {
    checkRead(target, this.config);
    const answers: T[] = [];
    const earlierShelves = target.hidesEarlierRemotes ? this.members.flatMap(({ shelf }) => shelf ?? []) : [];
    let isHeld = false;
    let refusal: Error | undefined;
    for (const member of this.members) {
      const isClosed = !mayReadThrough(this, member, target);
      // Whether or not it has the thing, so that the answer tells nothing. A user is told only that there is none.
      if (isClosed && target.caller.name === undefined)
        refusal = target.caller.refusal('read', this.config.name, target.name);
      if (member.shelf) {
        if (!target.hidesEarlierRemotes) earlierShelves.push(member.shelf);
      } else {
        for (const shelf of earlierShelves.splice(0)) isHeld ||= (await target.isHeld?.(shelf)) ?? false;
        if (isHeld) continue;
      }
      // It is this repository's own rule, under the name that the member gives the thing, so it can be told.
      const nameInMember = target.nameIn?.(member.config) ?? target.name;
      if (isClosed && target.caller.isForbidden('read', this.config.name, nameInMember))
        refusal = target.caller.refusal('read', this.config.name, nameInMember);
      if (isClosed) continue;
      try {
        const answer = await read(member);
        if (answer !== undefined && answers.push(answer) === enough) break;
      } catch (error) {
        if (!meansAbsence(error, member, answers.length > 0)) throw error;
        refusal ??= error;
      }
    }
    if (refusal && answers.length === 0) throw refusal;
    return answers;
  }
}

/**
 * What a member's patterns refuse, it does not offer. And public registries deny what they do not have; but for a
 * member with credentials a denial may mean that they have expired, so nothing later may stand in for it.
 */
function meansAbsence(error: unknown, { config }: Member, isAnsweredAlready: boolean): error is Error {
  if (hasCode(error, 'PERMISSION_DENIED')) return true;
  return (
    hasCode(error, 'UPSTREAM_DENIED') &&
    (isAnsweredAlready || (config.type === 'remote' && !config.credentials))
  );
}
