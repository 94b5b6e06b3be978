import type { Inventory } from '../format.js';
import { blobsOf } from './documents.js';

export const inventory: Inventory = {
  cached(path) {
    const [section, reference] = path.slice(-2);
    return { name: path.slice(0, -2).join('/'), version: reference, isHidden: section !== 'manifests' };
  },
  hostedFolder: 'tags',
  hosted: (path) => ({ name: path.slice(0, -1).join('/'), version: path.at(-1) }),
  blobsIn: (path) => (path.at(-2) === 'manifests' ? blobsOf : undefined),
};
