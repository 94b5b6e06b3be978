export interface Challenge {
  /** In lower case. */
  scheme: string;
  parameters: Record<string, string>;
}

// Either `name=value`, where a quoted value may hold commas, or a scheme's bare name.
const ELEMENT = /([\w!#$%&'*+.^`|~-]+)(?:\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s,]*)))?/g;

/** Reads a `WWW-Authenticate` header, which may list several challenges. */
export function parseChallenges(header: string): Challenge[] {
  const challenges: Challenge[] = [];
  for (const [, name = '', quoted, bare] of header.matchAll(ELEMENT)) {
    const value = quoted?.replace(/\\(.)/g, '$1') ?? bare;
    const current = challenges.at(-1);
    if (value === undefined) challenges.push({ scheme: name.toLowerCase(), parameters: {} });
    else if (current) current.parameters[name.toLowerCase()] = value;
  }
  return challenges;
}
