import { fileTree } from '../file-tree.js';

/** Any file on any web server. A query may select the content, so it is part of the address. */
export const generic = fileTree((_path, request) => ({ query: request.rawQuery }));
