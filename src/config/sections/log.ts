import type { Section } from '../section.js';
import type { LogConfig } from '../types.js';
import { oneOf, parseBoolean } from '../values/simple.js';

// The synonyms are Python's names, which ArtifactAPI's LOG_LEVEL takes.
const parseLevel = oneOf<LogConfig['level']>(['trace', 'debug', 'info', 'warn', 'error', 'fatal', 'silent'], {
  warning: 'warn',
  critical: 'fatal',
});
const parseFormat = oneOf<LogConfig['format']>(['auto', 'json', 'pretty']);

export function readLog(log: Section): LogConfig {
  return {
    level: log.value('level', parseLevel) ?? 'info',
    format: log.value('format', parseFormat) ?? 'auto',
    requests: log.value('requests', parseBoolean) ?? true,
  };
}
