import { isAlias, isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, visit } from 'yaml';
import type { Alias, Document, Node, Scalar, YAMLMap } from 'yaml';

import { ConfigError } from '../errors.js';
import { formatOrigin, type Origin, type Report } from '../report.js';
import { showName } from '../suggest.js';
import { explainSyntaxError } from './syntax-errors.js';
import { emptyMap, type MapNode, type Tree } from './tree.js';

/** Of a file with its aliases expanded, in characters. Each node counts as a short line. */
const MAX_EXPANDED_SIZE = 4 * 2 ** 20;
const NODE_SIZE = 20;
const MAX_DEPTH = 32;
const CORE_TAG = /^tag:yaml\.org,2002:(str|int|float|bool|null|map|seq|merge)$/;
const NULL_SPELLINGS = /^(|~|null|Null|NULL)$/;

/** One file's settings, with aliases and merge keys resolved. Undefined if it has none, or is not YAML. */
export function parseYaml(text: string, file: string, report: Report): MapNode | undefined {
  const lineCounter = new LineCounter();
  const originAt = (offset: number) => ({ source: file, line: lineCounter.linePos(offset).line });
  const documents = parseAllDocuments(text, {
    schema: 'failsafe',
    lineCounter,
    prettyErrors: false,
    uniqueKeys: false,
  });

  // Errors after the first are mostly its echoes.
  const [error] = documents.flatMap(({ errors }) => errors);
  if (error) {
    const origin = originAt(unclosedQuoteBefore(error.pos[0], documents) ?? error.pos[0]);
    report.problem(origin, '', explainSyntaxError(error.code, text.split('\n')[origin.line - 1] ?? ''));
    return undefined;
  }

  const [root, extra] = documents
    .map((document) => new TreeBuilder(document, originAt, report).build())
    .filter((tree) => tree.kind !== 'empty');
  if (extra) {
    report.problem(extra.origin, '', "a second YAML document starts here. Remove the '---' above it.");
  }
  if (root === undefined || root.kind === 'map') return root;
  report.problem(root.origin, '', "expected keys at the top level. Start with 'remotes:'.");
  return undefined;
}

/** A quote that is not closed runs on over many lines, and the parser reports where it stops. */
function unclosedQuoteBefore(offset: number, documents: readonly Document[]): number | undefined {
  let start: number | undefined;
  for (const document of documents) {
    visit(document, {
      Scalar: (_key, { type, range }) => {
        if (type?.startsWith('QUOTE') && range?.[1] === offset) start = range[0];
      },
    });
  }
  return start;
}

class TreeBuilder {
  readonly #aliasTargets = new Map<Alias, Node | undefined>();
  #expandedSize = 0;

  constructor(
    private readonly document: Document,
    private readonly originAt: (offset: number) => Origin,
    private readonly report: Report,
  ) {
    // One pass, because the library's Alias.resolve searches the whole document for each alias.
    const anchors = new Map<string, Node>();
    visit(document, {
      Node: (_key, node) => {
        if (isAlias(node)) this.#aliasTargets.set(node, anchors.get(node.source));
        else if (node.anchor) anchors.set(node.anchor, node);
      },
    });
  }

  build(): Tree {
    return this.#convert(this.document.contents, this.#originOf(this.document.contents), []);
  }

  #originOf(node: unknown): Origin {
    return this.originAt((isNode(node) ? node.range?.[0] : undefined) ?? 0);
  }

  #convert(node: unknown, origin: Origin, path: string[]): Tree {
    this.#expandedSize += NODE_SIZE + (isScalar(node) ? (node.source?.length ?? 0) : 0);
    if (this.#expandedSize > MAX_EXPANDED_SIZE || path.length > MAX_DEPTH) {
      const message =
        'expands to too many values or levels. Remove aliases that repeat or contain themselves.';
      throw new ConfigError([`${formatOrigin(origin)}: ${message}`]);
    }
    if (isAlias(node)) {
      const target = this.#aliasTargets.get(node);
      if (target) return this.#convert(target, origin, path);
      const message =
        "'*' starts an alias, and no anchor above has that name. Define it, or quote the value.";
      return this.#refuse(origin, path, message);
    }
    if (isNode(node) && node.tag && !CORE_TAG.test(node.tag)) {
      return this.#refuse(
        origin,
        path,
        "'!' starts a YAML tag, and this one is not supported. Quote the value.",
      );
    }
    if (isMap(node)) return this.#convertMap(node, origin, path);
    if (isSeq(node)) {
      const items = node.items.map((item, index) =>
        this.#convert(item, this.#originOf(item), [...path, `[${index}]`]),
      );
      return { kind: 'list', origin, items };
    }
    return isScalar(node) ? this.#convertScalar(node, origin, path) : { kind: 'empty', origin };
  }

  #convertScalar(node: Scalar, origin: Origin, path: string[]): Tree {
    const text = node.source ?? '';
    if (text.includes('\ufffd')) {
      return this.#refuse(origin, path, 'holds bytes that are not UTF-8. Save the file as UTF-8.');
    }
    if (node.type !== 'PLAIN') return { kind: 'text', origin, text };
    if (/^[“”„‘’].*[“”‘’]$/.test(text)) {
      return this.#refuse(origin, path, 'is in typographic quotes, which YAML keeps. Use straight ones.');
    }
    return NULL_SPELLINGS.test(text) ? { kind: 'empty', origin } : { kind: 'text', origin, text };
  }

  #convertMap(node: YAMLMap, origin: Origin, path: string[]): MapNode {
    const map = emptyMap(origin);
    const ownKeys = new Map<string, Origin>();
    for (const { key, value } of node.items) {
      const keyOrigin = this.#originOf(key);
      // In `{ password: a,b }` the key `b` is half a password, so it goes unnamed.
      if (!isScalar(key) || value === null) {
        const message =
          "an entry is not 'key: value'. Put a space after the colon, and quote commas and braces.";
        this.#refuse(keyOrigin, path, message);
        continue;
      }
      const name = key.source ?? '';
      const keyPath = [...path, showName(name)];
      const child = this.#convert(value, keyOrigin, name === '<<' ? [...path, name] : keyPath);
      const earlier = ownKeys.get(name);
      if (name === '<<') {
        this.#inherit(map, child, [...path, name]);
      } else if (earlier) {
        this.#refuse(keyOrigin, keyPath, `is already set at ${formatOrigin(earlier)}. Keep one of them.`);
      } else {
        ownKeys.set(name, keyOrigin);
        map.entries.set(name, child);
      }
    }
    return map;
  }

  #inherit(map: MapNode, merged: Tree, path: string[]): void {
    for (const parent of merged.kind === 'list' ? merged.items : [merged]) {
      if (parent.kind === 'map') {
        for (const [name, child] of parent.entries) if (!map.entries.has(name)) map.entries.set(name, child);
      } else if (parent.kind !== 'empty') {
        this.#refuse(parent.origin, path, "can only merge keys. Write '<<: *name' for an anchored mapping.");
      }
    }
  }

  #refuse(origin: Origin, path: string[], message: string): Tree {
    this.report.problem(origin, path.join('.').replaceAll('.[', '['), message);
    return { kind: 'empty', origin };
  }
}
