import type { Section } from '../section.js';
import type { GcConfig } from '../types.js';
import { parseDuration, parseWait } from '../values/duration.js';
import { parseBoolean } from '../values/simple.js';

export function readGc(gc: Section): GcConfig {
  return {
    interval: gc.value('interval', parseWait) ?? parseDuration('24h'),
    grace: gc.value('grace', parseDuration) ?? parseDuration('24h'),
    untagged: gc.value('untagged', parseBoolean) ?? false,
  };
}
