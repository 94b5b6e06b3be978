import { opendir, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { inBatches } from '../../common/async.js';
import { Smallest } from '../../common/smallest.js';
import { absentIfMissing } from '../disk-errors.js';
import type { ListEntry, ListOptions } from '../store.js';
import { CONTINUATION_MARK, decodeSegment, OBJECT_MARK } from './file-names.js';

/** A folder is read once for each page of sorted names, so that its size never decides the memory used. */
const SORTED_PAGE_SIZE = 10_000;
const STATS_AT_ONCE = 64;

interface Child {
  /** A folder's ends in `/`. */
  key: string;
  path: string;
}

/** A string that compares as the key's UTF-8 bytes do, which is S3's order. */
function sortable(key: string): string {
  return /^[ -~]*$/.test(key) ? key : Buffer.from(key).toString('latin1');
}

async function* childrenOf(path: string, folder: string, nameSoFar = ''): AsyncGenerator<Child> {
  const directory = await opendir(path, { bufferSize: 512 }).catch(absentIfMissing);
  for await (const entry of directory ?? []) {
    const name = nameSoFar + entry.name;
    const childPath = `${path}/${entry.name}`;
    const isObject = name.endsWith(OBJECT_MARK);
    if (!isObject && !entry.isDirectory() && !entry.isSymbolicLink()) continue;
    if (name.endsWith(CONTINUATION_MARK)) {
      yield* childrenOf(childPath, folder, name.slice(0, -1));
      continue;
    }
    const segment = decodeSegment(isObject ? name.slice(0, -1) : name);
    if (segment) yield { key: `${folder}${segment}${isObject ? '' : '/'}`, path: childPath };
  }
}

async function* sortedChildrenOf(path: string, folder: string, after: string): AsyncGenerator<Child> {
  for (let floor = ''; ;) {
    const page = new Smallest<Child & { order: string }>(SORTED_PAGE_SIZE, (a, b) =>
      a.order < b.order ? -1 : 1,
    );
    for await (const child of childrenOf(path, folder)) {
      const order = sortable(child.key);
      if (order > floor && reachesPast(order, after)) page.add({ ...child, order });
    }
    const children = page.sorted();
    yield* children;
    const last = children[SORTED_PAGE_SIZE - 1];
    if (!last) return;
    floor = last.order;
  }
}

/** Whether an entry sorts after `after`, or is a folder that may hold keys that do. */
function reachesPast(order: string, after: string): boolean {
  return order > after || (order.endsWith('/') && after.startsWith(order));
}

async function* walk(path: string, folder: string, options: ListOptions): AsyncGenerator<Child> {
  const after = sortable(options.after ?? '');
  const children = options.anyOrder ? childrenOf(path, folder) : sortedChildrenOf(path, folder, after);
  for await (const child of children) {
    if (child.key.endsWith('/') && !options.shallow) yield* walk(child.path, child.key, options);
    else if (after === '' || sortable(child.key) > after) yield child;
  }
}

async function describe({ key, path }: Child): Promise<ListEntry | undefined> {
  if (key.endsWith('/')) return { key, occupies: 0, modifiedAt: 0 };
  const stats = await stat(path).catch(absentIfMissing);
  return stats && { key, occupies: stats.size, modifiedAt: stats.mtimeMs };
}

export async function* listFolder(
  path: string,
  folder: string,
  options: ListOptions,
): AsyncGenerator<ListEntry> {
  for await (const batch of inBatches(walk(join(path, '.'), folder, options), STATS_AT_ONCE)) {
    for (const entry of await Promise.all(batch.map(describe))) if (entry) yield entry;
  }
}
