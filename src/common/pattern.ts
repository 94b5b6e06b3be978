import { createRequire } from 'node:module';
import { createContext, Script } from 'node:vm';
import { LRUCache } from 'lru-cache';
import type { RE2JS } from 're2js';
import { LarderError, systemCode } from './errors.js';

/** The linear engine's worst case is the pattern's size times the subject's. Past this product, that is slow too. */
const MAX_LINEAR_STEPS = 1_000_000;
const TIME_LIMIT = 10;
const TIMED_ATTEMPTS = 5;
const COMPILE_TIME_LIMIT = 1_000;
/** V8 compiles on the first use and again on the second, for narrow and for wide strings apart. */
const WARM_UP = ['', '', '\u0100', '\u0100'];

/** A user's regular expression. It is plain data, so that it can be compared, and passed to a worker thread. */
export interface Pattern {
  /** As the user wrote it, in Python's syntax. */
  source: string;
  /** It backtracks, so it is run only by `matches`. */
  regex: RegExp;
  /** The same in RE2's syntax, unless it needs a lookaround or a backreference. */
  linear: { source: string; needsAscii: boolean } | undefined;
}

const engines = new LRUCache<string, RE2JS | false>({ max: 10_000 });
/** A timed run costs a thread for its clock, which a hot path should not pay again and again. */
const timedVerdicts = new LRUCache<string, boolean>({
  maxSize: 1024 * 1024,
  sizeCalculation: (_, key) => key.length + 50,
});
const compiled = new WeakSet<RegExp>();
let timedRun: ((regex: RegExp, subject: string, timeout: number) => boolean) | undefined;

/** Searches in linear time where that can be done, and else for a bounded time. Giving up throws PERMISSION_DENIED. */
export function matches(pattern: Pattern, subject: string): boolean {
  const { linear } = pattern;
  // RE2 knows neither Python's `$` before a last line break, nor `\b` beyond ASCII.
  const isAlike = linear && !(linear.needsAscii ? /[^ -~]/.test(subject) : subject.includes('\n'));
  const engine = isAlike && engineOf(linear.source);
  if (engine && engine.programSize() * subject.length <= MAX_LINEAR_STEPS) return engine.test(subject);

  const key = `${pattern.source.length} ${pattern.source}${subject}`;
  let verdict = timedVerdicts.get(key);
  if (verdict === undefined) timedVerdicts.set(key, (verdict = matchesInTime(pattern, subject)));
  return verdict;
}

function engineOf(source: string): RE2JS | false {
  let engine = engines.get(source);
  if (engine === undefined) {
    // Loaded here, so that a config without patterns does not pay for it.
    const library = createRequire(import.meta.url)('re2js') as typeof import('re2js');
    try {
      engine = library.RE2JS.compile(source);
    } catch {
      // It has more repeats than RE2 allows.
      engine = false;
    }
    engines.set(source, engine);
  }
  return engine;
}

function matchesInTime({ source, regex }: Pattern, subject: string): boolean {
  timedRun ??= createTimedRun();
  let before = process.cpuUsage();
  for (let attempt = 0; attempt < TIMED_ATTEMPTS; attempt++) {
    try {
      if (!compiled.has(regex)) {
        compiled.add(regex);
        for (const sample of WARM_UP) timedRun(regex, sample, COMPILE_TIME_LIMIT);
        before = process.cpuUsage();
      }
      return timedRun(regex, subject, TIME_LIMIT);
    } catch (error) {
      if (systemCode(error) !== 'ERR_SCRIPT_EXECUTION_TIMEOUT') break;
      // The limit is on the clock, which also runs while a busy machine keeps this process waiting.
      const { user, system } = process.cpuUsage(before);
      if (attempt > 0 && (user + system) / 1000 >= TIME_LIMIT) break;
    }
  }
  throw new LarderError(
    'PERMISSION_DENIED',
    `The path is refused, because the pattern ${source} takes too long on it; without lookarounds and backreferences, none does`,
  );
}

/** A script's timeout is the only thing that can stop a RegExp. */
function createTimedRun(): NonNullable<typeof timedRun> {
  const context = createContext();
  const script = new Script('regex.test(subject)');
  return (regex, subject, timeout) =>
    script.runInContext(Object.assign(context, { regex, subject }), { timeout }) === true;
}
