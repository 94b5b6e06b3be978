import type { Section } from '../section.js';
import type { LimitsConfig } from '../types.js';
import { parseDuration, parseWait } from '../values/duration.js';
import { parseCount } from '../values/simple.js';
import { nonZeroSize, parseSize } from '../values/size.js';

export function readLimits(limits: Section): LimitsConfig {
  return {
    fills: limits.value('fills', parseCount) ?? 256,
    spoolSize: limits.value('spool_size', nonZeroSize()) ?? parseSize('20GiB'),
    openFiles: limits.value('open_files', parseCount) ?? 4096,
    connections: limits.value('connections', parseCount) ?? 10_000,
    queueTimeout: limits.value('queue_timeout', parseWait) ?? parseDuration('20s'),
  };
}
