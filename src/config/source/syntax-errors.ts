import type { ErrorCode } from 'yaml';

const INDENT_OR_QUOTE = "Line up the keys of one level, and put a value that holds ': ' in single quotes.";
const QUOTE = 'Put the value in single quotes.';

// The parser's own messages quote the source, which may be a password.
const EXPLANATIONS: Partial<Record<ErrorCode, string>> = {
  BAD_DQ_ESCAPE: 'a backslash in double quotes starts an escape. Use single quotes, or double the backslash.',
  BAD_INDENT: 'the indentation is wrong, or a bracket is not closed. Line up the keys of one level.',
  BAD_SCALAR_START: `a value starts with a character that YAML reserves. ${QUOTE}`,
  BLOCK_AS_IMPLICIT_KEY: `a key stands where a value should, here or on the next line. ${INDENT_OR_QUOTE}`,
  MISSING_CHAR: 'a quote, bracket, comma, colon or space is missing. Look here and on the lines above.',
  MULTILINE_IMPLICIT_KEY: "a key has no colon and space after it. Write 'key: value'.",
  RESOURCE_EXHAUSTION: 'it is nested too deeply. Remove the extra levels.',
  TAB_AS_INDENT: 'the line is indented with a tab. Use spaces.',
  TAG_RESOLVE_FAILED: `a value starts with '!', which marks a tag. ${QUOTE}`,
};

export function explainSyntaxError(code: ErrorCode, line: string): string {
  if (/^\s*[\u00a0\u2000-\u200a\u202f\u3000]|:\u00a0/.test(line)) {
    return 'not valid YAML: the line has a non-breaking space. Replace it with a plain one.';
  }
  if (line.startsWith('```')) return 'not valid YAML: the line is a Markdown code fence. Remove it.';
  if (code !== 'BAD_DQ_ESCAPE' && /^[^[{]*[[{](?:.*[\s,[{])?\$\{/.test(line)) {
    return 'not valid YAML: inside brackets or braces, ${…} needs quotes. Write "${NAME}".';
  }
  const fallback =
    'unexpected text. Check the indentation, and put a value with punctuation in single quotes.';
  return `not valid YAML: ${EXPLANATIONS[code] ?? fallback}`;
}
