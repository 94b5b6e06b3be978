import { parseJsonObject } from '../../common/json.js';

/** For a large document this runs on another thread. */
export function isRegistry([bytes = Buffer.alloc(0)]: Buffer[]): boolean {
  return parseJsonObject(bytes) !== undefined;
}
