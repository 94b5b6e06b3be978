import { fileTree } from '../file-tree.js';
import type { Format } from '../format.js';
import { step, uploadStep } from '../set-up.js';

/** Any file on any web server. A query may select the content, so it is part of the address. */
export const generic: Format = {
  ...fileTree((_path, request) => ({ query: request.rawQuery })),
  setUp: (reach) => [step('Download', `curl -fO ${reach.url}/PATH`), ...uploadStep(reach, 'FILE')],
};
