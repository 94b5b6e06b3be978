import type { Inventory } from '../format.js';

function split(path: readonly string[]): { name: string; bare: string; rest: readonly string[] } {
  const length = path[0]?.startsWith('@') ? 2 : 1;
  return { name: path.slice(0, length).join('/'), bare: path[length - 1] ?? '', rest: path.slice(length) };
}

export const inventory: Inventory = {
  cached(path) {
    const { name, bare, rest } = split(path);
    return { name, version: rest[1]?.replace(`${bare}-`, '').replace(/\.tgz$/, ''), hasSize: true };
  },
  hostedFolder: 'packages',
  hosted(path) {
    const { name, rest } = split(path);
    return { name, version: rest[1], hasSize: true, isHidden: rest[0] !== 'tarballs' };
  },
};
