import { parseDigest } from '../../common/digest.js';
import { objectsIn, parseJsonObject } from '../../common/json.js';
import type { Inventory } from '../format.js';

export const inventory: Inventory = {
  cached(path) {
    const [section, reference] = path.slice(-2);
    return { name: path.slice(0, -2).join('/'), version: reference, isHidden: section !== 'manifests' };
  },
  hostedFolder: 'tags',
  hosted: (path) => ({ name: path.slice(0, -1).join('/'), version: path.at(-1) }),
  blobsIn(path) {
    if (path.at(-2) !== 'manifests') return undefined;
    return (bytes) => {
      const { config, layers } = parseJsonObject(bytes) ?? {};
      const descriptors = [...objectsIn([config]), ...objectsIn(layers)];
      return descriptors.flatMap(({ digest }) => (typeof digest === 'string' && parseDigest(digest)) || []);
    };
  },
};
