import fc from 'fast-check';
import t from 'tap';

import { matches } from '#dist/common/pattern.js';
import { InvalidValue } from '#dist/config/errors.js';
import { translatePythonRegex } from '#dist/config/values/python-regex.js';

// A pattern, the texts in which Python 3.11's re.search finds it, and those in which it does not.
const PYTHON_RESULTS = [
  ['nginx', ['library/nginx/x'], ['NGINX']],
  ['(?i)^library/', ['Library/a'], ['x/library/']],
  ['\\Aa\\Z', ['a'], ['a\n']],
  ['\\.rpm$', ['a.rpm', 'a.rpm\n'], ['a.rpm\nb']],
  ['(?m)^b$', ['a\nb\nc'], ['a\rb']],
  ['a.b', ['a\rb', 'a😀b'], ['a\nb']],
  ['(?s)a.b', ['a\nb'], ['ab']],
  ['a(?s:.).', ['a\nb'], ['a\n\n']],
  ['^(?!.*\\.tgz$).*', ['a.json'], ['a.tgz']],
  ['(?<!beta)-1', ['rc-1'], ['beta-1']],
  ['(?P<v>\\d+)/a-(?P=v)0', ['12/a-120'], ['12/a-130']],
  ['(a|b)\\1', ['bb'], ['ab']],
  ['^a{,2}$', ['aa'], ['aaa', 'a{,2}']],
  ['a{}|b{x}|c]', ['a{}', 'b{x}', 'c]'], ['a']],
  ['^[]a-]+$', [']-a'], ['b']],
  ['[^]a]', ['b'], [']a']],
  ['^[\\W1]+$', ['-1'], ['é']],
  ['[^\\D1]', ['2'], ['1a']],
  ['^\\w\\d\\s$', ['é٣\u001c'], ['a1\ufeff']],
  ['(?a)\\w', ['a'], ['é']],
  ['\\bcaf\\b', ['caf e'], ['café']],
  ['\\B', ['ab'], ['a😀b']],
  ['a\\-\\_\\/\\ \\#', ['a-_/ #'], ['a']],
  ['\\x41\\101\\u00e9\\U0001F600', ['AAé😀'], ['AAe']],
  ['(?x) a + [ ] b  # note', ['aa b'], ['aab']],
  ['a(?#note)+$', ['aa'], ['ab']],
  ['[[:digit:]]', ['d]'], ['1']],
];
const SEEDED = { seed: 1, numRuns: 2000 };

t.test('matches what Python matches', async (t) => {
  for (const [pattern, found, notFound] of PYTHON_RESULTS) {
    const regex = translatePythonRegex(pattern);
    t.strictSame(
      [...found, ...notFound].filter((text) => matches(regex, text)),
      found,
      JSON.stringify(pattern),
    );
  }
});

t.test('refuses what is not Python, or cannot be translated', async (t) => {
  for (const [reason, ...patterns] of [
    ['nothing to repeat', '*.rpm', 'a**', '^*', '(|+)'],
    ['not closed', '(a', '[a', '[]', '[a-'],
    ['closes no group', 'a)'],
    ['bounds reversed', 'a{2,1}'],
    ['range is not valid', '[z-a]', '[\\w-z]'],
    ['escape is unknown', '\\p{L}', '\\N{DASH}', 'a\\', '\\x4', '\\777', '\\U00110000'],
    ['no such', '(?<name>a)', '(?L)a'],
    ['malformed or taken', '(?P<a>x)(?P<a>y)'],
    ['flags must come first', 'a(?i)'],
    ['part of a pattern', '(?i:a)b', '(?i)(?-i:a)'],
    ['a and i', '(?ai)k'],
    ['atomic', '(?>a)'],
    ['possessive', 'a++'],
    ['conditional', '(a)?(?(1)b|c)'],
    ['a reference needs', '\\1', '(a\\1)', '(a)?\\1', '(a)|\\1', '(?P=a)', '(a)(?<=\\1)'],
    ['nested too deeply', '('.repeat(5000)],
  ]) {
    for (const pattern of patterns) {
      t.throws(() => translatePythonRegex(pattern), new RegExp(reason), pattern.slice(0, 30));
    }
  }
});

t.test('an escaped text matches itself and nothing longer', async (t) => {
  const property = fc.property(
    fc.string({
      unit: fc.oneof(fc.constantFrom(...'\\[](){}^$.|?*+-/\n'), fc.string({ unit: 'binary', maxLength: 1 })),
    }),
    (text) => {
      const regex = translatePythonRegex(`\\A${text.replace(/\W/gu, '\\$&')}\\Z`);
      return matches(regex, text) && !matches(regex, `${text}\n`);
    },
  );
  t.doesNotThrow(() => fc.assert(property, SEEDED));
});

t.test('any input is translated, or refused with a place', async (t) => {
  const unit = fc.constantFrom('(?', '(?P<n>', '(?x)', '\\W', '\\1', ...'ab12,:=!<#-^$.|?*+()[]{}\\ ');
  const property = fc.property(fc.string({ unit }), (pattern) => {
    try {
      return translatePythonRegex(pattern).regex instanceof RegExp;
    } catch (error) {
      return error instanceof InvalidValue && /near character \d+/.test(error.message);
    }
  });
  t.doesNotThrow(() => fc.assert(property, SEEDED));
});

t.test('the linear engine finds what the backtracking one does', async (t) => {
  const unit = fc.constantFrom(
    ...'aAb1é/-.^$|?*+',
    '(a|b)',
    '(?:a*)',
    '[^a]',
    '[\\W1]',
    '{2}',
    '{,2}',
    '\\w',
    '\\D',
    '\\s',
    '\\b',
    '\\B',
    '\\A',
    '\\Z',
  );
  const flags = fc.constantFrom('', '(?i)', '(?m)', '(?s)', '(?a)');
  const subject = fc.string({ unit: fc.constantFrom(...'aAb1éÉ😀/- ') });
  let linearRuns = 0;
  const property = fc.property(flags, fc.string({ unit, maxLength: 6 }), subject, (flag, source, text) => {
    let pattern;
    try {
      pattern = translatePythonRegex(flag + source);
    } catch (error) {
      return error instanceof InvalidValue;
    }
    if (!pattern.linear || (pattern.linear.needsAscii && /[^ -~]/.test(text))) return true;
    linearRuns++;
    return matches(pattern, text) === pattern.regex.test(text);
  });
  t.doesNotThrow(() => fc.assert(property, { ...SEEDED, numRuns: 500 }));
  t.ok(linearRuns > 150, 'and it was the one that ran');
});

t.test('no pattern takes long', async (t) => {
  t.ok(
    matches(translatePythonRegex('(?i)\\b\\w\\B\\w\\b'), '😀 éa'),
    'compiling does not count against the time',
  );
  for (const [source, text] of [
    ['^([a-z0-9]+[-.]?)+\\.tar\\.gz$', 'a'.repeat(40)],
    ['.*/.*\\.rpm$', 'é/'.repeat(4000)],
    ['(?i)\\b(\\w+\\s?)+$', `${'a'.repeat(8000)}!`],
    ['(?:|){200}x', ''],
  ]) {
    t.equal(matches(translatePythonRegex(source), text), false, `${source} is searched to its end`);
  }
  for (const source of ['^(?!b)(a+)+$', '^(a)(a+)+\\1$', '^(a{1,2000})+$']) {
    const pattern = translatePythonRegex(source);
    t.ok(matches(pattern, 'aaa'), `${source} works`);
    t.throws(
      () => matches(pattern, `${'a'.repeat(60)}!`),
      { code: 'PERMISSION_DENIED', message: /takes too long/ },
      'or gives up',
    );
  }
});
