import { alpine } from './alpine/index.js';
import { bucket } from './bucket/index.js';
import { docker } from './docker/index.js';
import type { Format } from './format.js';
import { generic } from './generic/index.js';
import { karapace } from './karapace/index.js';
import { maven } from './maven/index.js';
import { npm } from './npm/index.js';
import { rpm } from './rpm/index.js';

/** By the name that `package:` takes. */
export const formats: Readonly<Record<string, Format>> = {
  generic,
  docker,
  rpm,
  alpine,
  maven,
  npm,
  bucket,
  karapace,
};
