import type { Config } from '../config/types.js';
import { alpine } from './alpine/index.js';
import { bucket } from './bucket/index.js';
import { deb } from './deb/index.js';
import { docker } from './docker/index.js';
import type { Format } from './format.js';
import { generic } from './generic/index.js';
import { helm } from './helm/index.js';
import { karapace } from './karapace/index.js';
import { maven } from './maven/index.js';
import { npm } from './npm/index.js';
import { pypi } from './pypi/index.js';
import { rpm } from './rpm/index.js';

/** By the name that `package:` takes. */
export const formats: Readonly<Record<string, Format>> = {
  generic,
  docker,
  rpm,
  alpine,
  deb,
  maven,
  npm,
  pypi,
  helm,
  bucket,
  karapace,
};

export async function checkSigningKeys({ repositories }: Config): Promise<void> {
  for (const config of repositories.values()) {
    if (config.type === 'local' && config.signingKey)
      await formats[config.package]?.checkSigningKey?.(config.signingKey);
  }
}
