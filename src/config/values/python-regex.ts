import type { Pattern } from '../../common/pattern.js';
import { InvalidValue } from '../errors.js';
import { type CharacterSet, type Dialect, JAVASCRIPT, RE2 } from './regex-dialects.js';

/** What the letters of `\d`, `\s` and `\w` stand for. Python's are Unicode unless the `a` flag is set. */
const UNICODE_SETS = {
  d: '\\p{Nd}',
  s: '\\t-\\r\\x1c-\\x20\\x85\\p{Z}',
  w: '\\p{L}\\p{N}_',
};
const ASCII_SETS = { d: '0-9', s: '\\t-\\r ', w: 'A-Za-z0-9_' };
const CONTROL_ESCAPES: Partial<Record<string, number>> = { a: 7, b: 8, t: 9, n: 10, v: 11, f: 12, r: 13 };
// V8 also tries an empty match between the halves of a surrogate pair.
const AT_CHARACTER_BOUNDARY = '(?=[^]|$)';
const MAX_GROUP_DEPTH = 100;

/** A pattern that is found where Python's `re.search` finds it. Throws InvalidValue where there is none. */
export function translatePythonRegex(source: string): Pattern {
  const { text, ignoresCase } = new Translator(source, JAVASCRIPT).translate();
  const linear = new Translator(source, RE2).translate().text;
  // A translation writes any literal but a letter or digit as a number, so these can only be what they seem.
  const needsBacktracking = /\(\?<?[=!]|\\\d/.test(linear);
  try {
    const regex = new RegExp(`(?:${text})${AT_CHARACTER_BOUNDARY}`, ignoresCase ? 'iu' : 'u');
    // V8 compiles on first use, which is when it finds a pattern too large. It may not get to run, though.
    new RegExp(`(?!)${regex.source}`, regex.flags).test('');
    const form = { source: `${ignoresCase ? '(?i)' : ''}${linear}`, needsAscii: /\\b/i.test(linear) };
    return { source, regex, linear: needsBacktracking ? undefined : form };
  } catch {
    throw new InvalidValue('is too large a pattern. Split it into several.');
  }
}

class Translator {
  #position = 0;
  #flags = new Set<string>();
  #depth = 0;
  #lookbehindDepth = 0;
  #groupCount = 0;
  readonly #groupNumbers = new Map<string, number>();
  /** Groups that have surely matched. A reference to any other fails in Python, but matches in JavaScript. */
  #settledGroups = new Set<number>();

  constructor(
    private readonly source: string,
    private readonly dialect: Dialect,
  ) {}

  translate(): { text: string; ignoresCase: boolean } {
    this.#skipIgnored();
    for (let match; (match = this.#take(/\(\?([aimsux]+)\)/y));) {
      this.#flags = this.#flagsWith(match[1] ?? '', '');
      this.#skipIgnored();
    }
    const translated = this.#alternatives();
    if (this.#position < this.source.length)
      this.#fail("a ')' closes no group", 'Write \\) for the character');
    return { text: translated, ignoresCase: this.#flags.has('i') };
  }

  #alternatives(): string {
    const settledBefore = new Set(this.#settledGroups);
    const branches = [this.#sequence()];
    while (this.#take(/\|/y)) {
      this.#settledGroups = new Set(settledBefore);
      branches.push(this.#sequence());
    }
    if (branches.length > 1) this.#settledGroups = settledBefore;
    return branches.join('|');
  }

  #sequence(): string {
    let translated = '';
    this.#skipIgnored();
    while (!this.#sees(/[|)]|$/y)) {
      if (this.#quantifier()) {
        this.#fail(
          'there is nothing to repeat',
          'Write .* for any text, or a backslash before the character',
        );
      }
      translated += this.#anchor() ?? this.#repeatedAtom();
      this.#skipIgnored();
    }
    return translated;
  }

  #repeatedAtom(): string {
    const groupsBefore = this.#groupCount;
    const atom = this.#atom();
    this.#skipIgnored();
    const quantifier = this.#quantifier();
    if (!quantifier) return atom;
    this.#unsettleGroupsAfter(groupsBefore);
    if (this.#take(/\+/y)) this.#fail('possessive repeats are not supported', "Remove the '+'");
    return `(?:${atom})${quantifier}${this.#take(/\?/y) ? '?' : ''}`;
  }

  #quantifier(): string | undefined {
    // Any other brace is a plain character in Python.
    const match = this.#take(/[*+?]|\{(?!\})(\d*)(?:,(\d*))?\}/y);
    if (!match) return undefined;
    const [text, min, max = min] = match;
    if (min === undefined) return text;
    if (max && Number(min) > Number(max)) this.#fail('the repeat has its bounds reversed', 'Swap them');
    return `{${min || '0'},${max ?? ''}}`;
  }

  #anchor(): string | undefined {
    const anchor = this.#take(/[$^]|\\[AZzbB]/y)?.[0];
    if (anchor === '^' || anchor === '$' || anchor === '\\b' || anchor === '\\B')
      return this.dialect.anchor(anchor, `[${this.#sets().w}]`, this.#flags.has('m'));
    return anchor && (anchor === '\\A' ? '^' : '$');
  }

  #atom(): string {
    if (this.#take(/\./y)) return this.#flags.has('s') ? this.dialect.anyCharacter : '[^\\n]';
    if (this.#take(/\[/y)) return this.#characterClass();
    if (this.#take(/\(/y)) return this.#group();
    // Three octal digits are a character, not a group.
    const reference = this.#take(/\\(?![0-7]{3})([1-9]\d?)/y);
    if (reference) return this.#backreference(Number(reference[1]));
    const item = this.#characterOrSet();
    return typeof item === 'number' ? this.#literal(item) : bracket(item);
  }

  #group(): string {
    const named = this.#take(/\?P([<=])([\p{ID_Start}_]\p{ID_Continue}*)([>)])/uy);
    const [, opener, name = '', closer] = named ?? [];
    if (opener === '=' && closer === ')') return this.#backreference(this.#groupNumbers.get(name) ?? 0);
    if (named && (opener !== '<' || closer !== '>' || this.#groupNumbers.has(name))) {
      this.#fail('the group name is malformed or taken', 'Write (?P<name>…) with a new name');
    }
    if (named || !this.#take(/\?/y)) return this.#capture(name);

    const lookaround = this.#take(/<?[=!]/y)?.[0];
    if (lookaround) return this.#lookaround(lookaround);
    const scoped = this.#take(/([aimsux]*)(?:-([imsx]+))?:/y);
    if (scoped) return this.#scopedFlags(scoped[1] ?? '', scoped[2] ?? '');

    if (this.#sees(/[aimsux]+\)/y)) this.#fail('flags must come first', 'Move them to the start');
    if (this.#sees(/>/y)) this.#fail('atomic groups are not supported', 'Write (?:…)');
    if (this.#sees(/\(/y))
      this.#fail('conditional groups are not supported', 'Write one pattern for each case');
    return this.#fail("Python has no such '(?' group", 'Write (?:…), (?P<name>…) or a lookaround');
  }

  #capture(name: string): string {
    const number = ++this.#groupCount;
    if (name) this.#groupNumbers.set(name, number);
    const body = this.#groupBody();
    this.#settledGroups.add(number);
    return `(${body})`;
  }

  #lookaround(kind: string): string {
    const groupsBefore = this.#groupCount;
    const step = kind.startsWith('<') ? 1 : 0;
    this.#lookbehindDepth += step;
    const body = this.#groupBody();
    this.#lookbehindDepth -= step;
    this.#unsettleGroupsAfter(groupsBefore);
    return `(?${kind}${body})`;
  }

  #scopedFlags(added: string, removed: string): string {
    const outer = this.#flags;
    this.#flags = this.#flagsWith(added, removed);
    if (this.#flags.has('i') !== outer.has('i')) {
      this.#fail('ignoring case in part of a pattern is not supported', 'Start with (?i), or write [Aa]');
    }
    const body = this.#groupBody();
    this.#flags = outer;
    return `(?:${body})`;
  }

  #flagsWith(added: string, removed: string): Set<string> {
    const flags = new Set(this.#flags);
    for (const flag of added) flags.add(flag);
    for (const flag of added.includes('u') ? `${removed}a` : removed) flags.delete(flag);
    if (flags.has('a') && flags.has('i'))
      this.#fail('the flags a and i are not supported together', 'Remove a');
    return flags;
  }

  #groupBody(): string {
    if (++this.#depth > MAX_GROUP_DEPTH) this.#fail('groups are nested too deeply', 'Split the pattern');
    const body = this.#alternatives();
    if (!this.#take(/\)/y)) this.#fail("a '(' is not closed", 'Close it, or write \\( for the character');
    this.#depth--;
    return body;
  }

  #backreference(number: number): string {
    if (this.#settledGroups.has(number) && this.#lookbehindDepth === 0) return `(?:\\${number})`;
    return this.#fail(
      'a reference needs an earlier group that matches exactly once, and cannot stand in a lookbehind',
      'Write one pattern for each case',
    );
  }

  #unsettleGroupsAfter(count: number): void {
    for (let number = count + 1; number <= this.#groupCount; number++) this.#settledGroups.delete(number);
  }

  #characterClass(): string {
    const isNegated = this.#take(/\^/y) !== undefined;
    const complements: string[] = [];
    let members = '';
    // The first item may be ']'.
    do {
      const item = this.#classItem();
      if (item.isNegated) complements.push(bracket(item));
      else members += item.members;
    } while (!this.#take(/\]/y));
    if (complements.length === 0) return bracket({ members, isNegated });
    return this.dialect.union([...(members ? [`[${members}]`] : []), ...complements], isNegated);
  }

  #classItem(): CharacterSet {
    if (this.#sees(/$/y)) this.#fail("a '[' is not closed", 'Close it, or write \\[ for the character');
    const first = this.#characterOrSet();
    if (!this.#take(/-(?!\]|$)/y)) {
      return typeof first === 'number' ? { members: this.#literal(first), isNegated: false } : first;
    }
    const last = this.#characterOrSet();
    if (typeof first !== 'number' || typeof last !== 'number' || first > last) {
      this.#fail('the character range is not valid', 'Put the lower end first, or write \\- for a hyphen');
    }
    return { members: `${this.#literal(first)}-${this.#literal(last)}`, isNegated: false };
  }

  #characterOrSet(): number | CharacterSet {
    const plain = this.#take(/[^\\]|\\([^A-Za-z0-9])/uy);
    if (plain) return (plain[1] ?? plain[0]).codePointAt(0) ?? 0;

    const letter = this.#take(/\\([dsw])/iy)?.[1];
    if (letter) {
      const lower = letter.toLowerCase() as keyof typeof ASCII_SETS;
      return { members: this.#sets()[lower], isNegated: letter !== lower };
    }
    const control = CONTROL_ESCAPES[this.#take(/\\([abtnvfr])/y)?.[1] ?? ''];
    if (control !== undefined) return control;

    const hex = this.#take(/\\(x[\da-fA-F]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8})/y)?.[1]?.slice(1);
    if (hex && parseInt(hex, 16) <= 0x10ffff) return parseInt(hex, 16);
    const octal = hex ? undefined : this.#take(/\\([0-7]{1,3})/y)?.[1];
    if (octal && parseInt(octal, 8) <= 0xff) return parseInt(octal, 8);

    return this.#fail(
      'the escape is unknown or not supported',
      'Write the character itself, or \\\\ for a backslash',
    );
  }

  #literal(codePoint: number): string {
    const character = String.fromCodePoint(codePoint);
    return /\w/.test(character) ? character : this.dialect.codePoint(codePoint.toString(16));
  }

  #sets(): typeof ASCII_SETS {
    return this.#flags.has('a') ? ASCII_SETS : UNICODE_SETS;
  }

  #skipIgnored(): void {
    const comment = /\(\?#(?:\\[^]|[^\\)])*\)/y;
    const layout = /[ \t-\r]+|#(?:\\[^]|[^\\\n])*/y;
    while (this.#take(comment) ?? (this.#flags.has('x') && this.#take(layout)));
  }

  #sees(sticky: RegExp): boolean {
    sticky.lastIndex = this.#position;
    return sticky.test(this.source);
  }

  #take(sticky: RegExp): RegExpExecArray | undefined {
    sticky.lastIndex = this.#position;
    const match = sticky.exec(this.source) ?? undefined;
    if (match) this.#position = sticky.lastIndex;
    return match;
  }

  #fail(problem: string, fix: string): never {
    throw new InvalidValue(
      `is not a usable Python regex: near character ${Math.max(1, this.#position)}, ${problem}. ${fix}.`,
    );
  }
}

function bracket({ members, isNegated }: CharacterSet): string {
  return `[${isNegated ? '^' : ''}${members}]`;
}
