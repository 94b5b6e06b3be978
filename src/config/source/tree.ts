import type { Origin } from '../report.js';

/** Settings as written, each with its origin. Every value is still text, so `007` keeps its zeros. */
export type Tree = TextNode | ListNode | MapNode | EmptyNode;

export interface TextNode {
  kind: 'text';
  origin: Origin;
  text: string;
  /** Set for the environment and flags, where `${…}` means nothing. */
  isLiteral?: boolean;
}

export interface ListNode {
  kind: 'list';
  origin: Origin;
  items: Tree[];
}

export interface MapNode {
  kind: 'map';
  origin: Origin;
  entries: Map<string, Tree>;
}

export interface EmptyNode {
  kind: 'empty';
  origin: Origin;
}

export function emptyMap(origin: Origin): MapNode {
  return { kind: 'map', origin, entries: new Map() };
}

export function getAt(tree: Tree | undefined, path: readonly string[]): Tree | undefined {
  return path.reduce((node, key) => (node?.kind === 'map' ? node.entries.get(key) : undefined), tree);
}

/** Creates the mappings on the way. Anything else in the way stays, for validation to report. */
export function setAt(root: MapNode, path: readonly string[], value: Tree): void {
  const [key, ...rest] = path;
  if (key === undefined) return;
  if (rest.length === 0) {
    root.entries.set(key, value);
    return;
  }
  const existing = root.entries.get(key);
  const child = existing === undefined || existing.kind === 'empty' ? emptyMap(value.origin) : existing;
  root.entries.set(key, child);
  if (child.kind === 'map') setAt(child, rest, value);
}
