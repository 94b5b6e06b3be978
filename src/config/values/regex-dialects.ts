/** Characters as the inside of a class, or everything but them. */
export interface CharacterSet {
  members: string;
  isNegated: boolean;
}

/** How one engine spells the parts of a Python regex that engines spell differently. */
export interface Dialect {
  anyCharacter: string;
  codePoint(hex: string): string;
  /** `word` is the class of `\w`. */
  anchor(anchor: '^' | '$' | '\\b' | '\\B', word: string, isMultiline: boolean): string;
  /** A class that holds negated classes, as `[\W1]` does. */
  union(classes: string[], isNegated: boolean): string;
}

export const JAVASCRIPT: Dialect = {
  anyCharacter: '[^]',
  codePoint: (hex) => `\\u{${hex}}`,
  anchor: (anchor, word, isMultiline) =>
    ({
      '^': isMultiline ? '(?<=^|\\n)' : '^',
      $: isMultiline ? '(?=\\n|$)' : '(?=\\n?$)',
      '\\b': `(?:(?<=${word})(?!${word})|(?<!${word})(?=${word}))`,
      '\\B': `(?:(?<=${word})(?=${word})|(?<!${word})(?!${word}))`,
    })[anchor],
  union: (classes, isNegated) => `(?${isNegated ? '!' : '='}${classes.join('|')})[^]`,
};

/** Right for a subject of one line, and with `\b` for one in ASCII. What RE2 cannot do shows as a lookaround. */
export const RE2: Dialect = {
  anyCharacter: '(?s:.)',
  codePoint: (hex) => `\\x{${hex}}`,
  anchor: (anchor) => anchor,
  union: (classes, isNegated) => `(?${isNegated ? '!' : ':'}${classes.join('|')})`,
};
