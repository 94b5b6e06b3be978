import { ConfigError } from './errors.js';

/** Where a value was written: a file and line, or the name of a variable or flag. */
export interface Origin {
  source: string;
  line?: number;
}

interface Finding {
  origin: Origin;
  text: string;
}

const MAX_PROBLEMS_SHOWN = 100;

export function formatOrigin({ source, line }: Origin): string {
  return line === undefined ? source : `${source}:${line}`;
}

/** Collects problems and warnings, so that one run shows them all. */
export class Report {
  readonly #problems: Finding[] = [];
  readonly #warnings: Finding[] = [];

  problem(origin: Origin, key: string, message: string): void {
    this.#problems.push(finding(origin, key, message));
  }

  warn(origin: Origin, key: string, message: string): void {
    this.#warnings.push(finding(origin, key, message));
  }

  get warnings(): string[] {
    return inReadingOrder(this.#warnings);
  }

  throwIfProblems(): void {
    const lines = inReadingOrder(this.#problems);
    if (lines.length === 0) return;
    const omitted = lines.splice(MAX_PROBLEMS_SHOWN).length;
    throw new ConfigError(omitted === 0 ? lines : [...lines, `And ${omitted} more.`]);
  }
}

function finding(origin: Origin, key: string, message: string): Finding {
  return { origin, text: [formatOrigin(origin), key, message].filter(Boolean).join(': ') };
}

function inReadingOrder(findings: Finding[]): string[] {
  const sorted = findings.toSorted(
    ({ origin: a }, { origin: b }) => a.source.localeCompare(b.source) || (a.line ?? 0) - (b.line ?? 0),
  );
  return [...new Set(sorted.map(({ text }) => text))];
}
