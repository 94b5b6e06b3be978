import type { Caching } from '../cache/caching.js';
import type { Config } from '../config/types.js';
import type { Repositories } from '../repository/repositories.js';
import type { Storage } from '../store/storage.js';
import type { Logger } from '../telemetry/logger.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { History } from './history.js';
import type { StrandedContent } from './stranded.js';
import type { Upkeep } from './upkeep.js';

/** What the management API looks at and acts on. */
export interface AdminServices {
  /** The one in force. */
  config(): Config;
  repositories: Repositories;
  storage: Storage;
  caching: Caching;
  upkeep: Upkeep;
  history: History;
  stranded: StrandedContent;
  metrics: Metrics;
  log: Logger;
}
