// Mutations that know no format: of bytes, and of the words and numbers in a text.

/** Names that every JavaScript object has, and that a lookup by a client's key therefore finds. */
export const INHERITED_NAMES = ['__proto__', 'toString', 'constructor', 'valueOf', 'toJSON', 'length'];

export const ODD_NUMBERS = [
  ...['0', '-0', '-1', '1.5', '1e-9', '1e21', '1e999', '65536', '2147483648', '4294967296'],
  ...['9007199254740993', '18446744073709551616', '9'.repeat(400)],
];

const ODD_WORDS = [
  ...INHERITED_NAMES,
  ...['', ' ', '\t', '\0', '\r\n', '\x7f', '\x85', 'é', 'İ', '日本', '😀', '\u2028', '\ufeff', '\uffff'],
  ...['\ud800', '\udfff', 'a\ud83d', '%', '%00', '%2f', '%2e%2e', '%c0%af', '%ed%a0%80', '%25', '+'],
  ...['.', '..', '../..', '/', '//', '\\', '"', "'", '<', '>', '&', '&#0;', '&#xd800;', ']]>', '#', '?'],
  ...['=', ',', ';', ':', '@', '*', '-', '(', '[', '{', '${A}', '$&', '$`', 'null', 'NaN', 'Infinity'],
  ...['latest', '-SNAPSHOT', 'sha256:', `sha512:${'0'.repeat(128)}`, 'md5:0', '+275760-09-13T00:00:00Z'],
  ...['http://', 'http://[', 'http://a.test:99999/', 'https://u:p@a.test/', 'data:,a', 'a'.repeat(300)],
];

const ODD_BYTES = [0x00, 0x01, 0x0a, 0x0d, 0x20, 0x22, 0x25, 0x3c, 0x5c, 0x7f, 0x80, 0xc0, 0xed, 0xff];
const ODD_LENGTHS = [0, 1, 0xffff, 0x10000, 0x7fffffff, 0x80000000, 0xffffffff];
/** What a repeated part may grow to, which keeps a case cheap. */
const MAX_REPEATED = 20_000;

export const oddWord = (dice) => dice.pick(dice.percent(20) ? ODD_NUMBERS : ODD_WORDS);
export const oddLength = (dice) => dice.pick(ODD_LENGTHS);

/** A run of one part shows up whatever takes more than linear time, or recurses. */
export function repeated(dice, part) {
  return part.repeat(Math.min(dice.pick([2, 3, 130, 5000]), Math.ceil(MAX_REPEATED / (part.length || 1))));
}

/** Changes one word, number or sign. `words` are more to choose from, which mean something in this text. */
export function mutateText(dice, text, words = []) {
  const tokens = text.match(/[a-z_]+|\d+|[^]/giu) ?? [''];
  const at = dice.below(tokens.length);
  const word = () => (words.length > 0 && dice.percent(60) ? dice.pick(words) : oddWord(dice));
  const instead = (replacement) => tokens.with(at, replacement).join('');
  return dice.pick([
    () => instead(word()),
    () => instead(/^\d/.test(tokens[at]) ? dice.pick(ODD_NUMBERS) : word()),
    () => instead(word() + tokens[at]),
    () => instead(repeated(dice, tokens.slice(at, at + 1 + dice.below(3)).join(''))),
    () => instead(''),
    () => instead(tokens[at].toUpperCase()),
    () => (dice.percent(50) ? text + word() : tokens.slice(0, at).join('')),
  ])();
}

export function mutateBytes(dice, given) {
  const bytes = Buffer.from(given);
  const at = dice.below(bytes.length);
  const end = Math.min(bytes.length, at + 1 + dice.below(16));
  const splice = (until, ...parts) => Buffer.concat([bytes.subarray(0, at), ...parts, bytes.subarray(until)]);
  const length = Buffer.alloc(4);
  length.writeUInt32BE(oddLength(dice));
  return dice.pick([
    () => splice(at + 1, Buffer.of(bytes[at] ^ (1 << dice.below(8)))),
    () => splice(at + 1, Buffer.of(dice.pick(ODD_BYTES))),
    () => splice(at + length.length, length),
    () => splice(end, dice.bytes(end - at)),
    () => splice(at, Buffer.from(oddWord(dice))),
    () => splice(end, Buffer.from(repeated(dice, bytes.toString('latin1', at, end)), 'latin1')),
    () => splice(end),
    () => splice(bytes.length),
  ])();
}

/** For a text of lines, such as a `Release` file. */
export function mutateLines(dice, text, words) {
  const lines = text.split(/(?<=\n)/);
  const at = dice.below(lines.length);
  const changed = dice.percent(75)
    ? mutateText(dice, lines[at], words)
    : dice.pick(['', repeated(dice, lines[at]), lines[at].replace('\n', '\r\n'), dice.pick(lines)]);
  return lines.with(at, changed).join('');
}

/** UTF-8, with a character for each byte, which is how a request's or a response's head is held. */
export const asLatin1 = (text) => Buffer.from(text).toString('latin1');

/** For a header's value, which has to stay one line. */
export function mutateHeader(dice, value, words) {
  const changed = dice.percent(85) ? mutateText(dice, value, words) : oddWord(dice);
  return asLatin1(changed).replace(/[\r\n]/g, '');
}
