import { cacheFolder, isVariant, pathOf } from '../cache/layout.js';
import { LarderError } from '../common/errors.js';
import { countIn, type Request } from '../common/exchange.js';
import type { RepositoryConfig } from '../config/types.js';
import type { Holding, Inventory } from '../formats/format.js';
import { formats } from '../formats/index.js';
import { segmentsOf } from '../store/keys.js';
import type { Store } from '../store/store.js';
import type { ContentItem, Contents } from './api-types.js';

const DEFAULT_PAGE_SIZE = 100;
const MAX_PAGE_SIZE = 1000;
/** A search looks at this many objects at most, and then hands back a cursor. */
const MAX_SCANNED = 5000;

interface Section {
  folder: string;
  describe(key: string): Holding | undefined;
}

/** What a cached object is to its format. */
export function holdingOf(
  inventory: Inventory | undefined,
  path: readonly string[],
  kind: 'file' | 'index',
): Holding {
  return inventory?.cached?.(path, kind) ?? { name: path.join('/'), hasSize: true };
}

function sectionsOf({ name, type, package: kind }: RepositoryConfig): Section[] {
  const inventory = formats[kind]?.inventory;
  if (type === 'virtual') return [];
  if (type === 'remote') {
    return (['index', 'file'] as const).map((cacheClass) => ({
      folder: cacheFolder(name, cacheClass),
      describe: (key) => ({
        ...holdingOf(inventory, pathOf(key), cacheClass),
        ...(isVariant(key) && inventory?.cached && { isHidden: true }),
      }),
    }));
  }
  const {
    hostedFolder = 'files',
    hosted = (path: readonly string[]): Holding => ({ name: path.join('/'), hasSize: true }),
  } = inventory ?? {};
  const folder = hostedFolder ? `${name}/${hostedFolder}/` : `${name}/`;
  return [{ folder, describe: (key) => hosted(segmentsOf(key.slice(folder.length))) }];
}

/** One page of what a repository holds, in the order of the store. It never lists more than it needs. */
export async function listContents(
  request: Request,
  store: Store,
  config: RepositoryConfig,
): Promise<Contents> {
  const limit = Math.min(countIn(request, 'limit', DEFAULT_PAGE_SIZE), MAX_PAGE_SIZE) || DEFAULT_PAGE_SIZE;
  const words = (request.query.get('q') ?? '').toLowerCase().split(/\s+/);
  const cursor = request.query.get('after');
  const sections = sectionsOf(config);
  let after = cursor ? Buffer.from(cursor, 'base64url').toString() : undefined;
  const first = after === undefined ? 0 : sections.findIndex(({ folder }) => after?.startsWith(folder));
  if (first < 0)
    throw new LarderError(
      'INVALID_REQUEST',
      "The parameter after must be the next of one of this repository's pages",
    );

  const items: ContentItem[] = [];
  let scanned = 0;
  for (const section of sections.slice(first)) {
    for await (const { key, occupies, modifiedAt } of store.list(section.folder, { after })) {
      const holding = section.describe(key);
      const mayKnow =
        holding !== undefined && request.caller.may('read', config.name, holding.subject ?? holding.name);
      scanned++;
      if (!mayKnow) continue;
      const { name, version = null, isHidden, hasSize } = holding;
      if (!isHidden && words.every((word) => `${name}:${version ?? ''}`.toLowerCase().includes(word))) {
        items.push({
          name,
          version,
          size_bytes: hasSize ? occupies : null,
          stored_at: new Date(modifiedAt).toISOString(),
        });
      }
      // The cursor is a key, so it rests only on one that the caller may know of.
      if (items.length === limit || scanned >= MAX_SCANNED)
        return { items, next: Buffer.from(key).toString('base64url') };
    }
    after = undefined;
  }
  return { items, next: null };
}
