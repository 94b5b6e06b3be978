/**
 * What a build offers of one kind: the traits of each subject, as sentences. For the subject `GET /health` they are
 * `status 200` and `field status: string`. A trait is worded so that it stays true when the product offers more.
 */
export class Offers {
  #traits = new Map();

  add(subject, ...traits) {
    this.#traits.set(subject, new Set([...(this.#traits.get(subject) ?? []), ...traits]));
    return this;
  }

  /** `{ subject: [trait] }`, sorted, so that two recordings differ only where the builds do. */
  list() {
    const subjects = [...this.#traits.keys()].sort();
    return Object.fromEntries(subjects.map((subject) => [subject, [...this.#traits.get(subject)].sort()]));
  }
}

/** A line for each part of the list `promised` that the list `offered` lacks. */
export function missingFrom(offered, promised) {
  return Object.entries(promised).flatMap(([subject, traits]) => {
    if (!Object.hasOwn(offered, subject)) return `${subject}: is gone`;
    const lost = traits.filter((trait) => !offered[subject].includes(trait));
    if (lost.length === 0) return [];
    const failure = offered[subject].find((trait) => /^(fails|status [45])/.test(trait));
    // All else follows from a failure, and would only bury it.
    if (failure && !traits.includes(failure)) return `${subject}: ${failure}`;
    return lost.map((trait) => `${subject}: lost "${trait}"`);
  });
}
