import { type DestinationStream, type Logger, pino } from 'pino';

export type { Logger };

export interface LogSettings {
  level: string;
  format: 'auto' | 'json' | 'pretty';
}

/** Lines beyond this many unwritten bytes are dropped, so that a stuck log reader cannot exhaust memory. */
const MAX_UNWRITTEN_BYTES = 8 * 1024 * 1024;

/** JSON lines on standard output, or readable ones on a terminal. */
export async function createLogger({ level, format }: LogSettings): Promise<Logger> {
  const isPretty = format === 'pretty' || (format === 'auto' && process.stdout.isTTY);
  const destination = isPretty
    ? await readable()
    : pino.destination({ sync: false, maxLength: MAX_UNWRITTEN_BYTES });
  return pino({ level }, destination);
}

async function readable(): Promise<DestinationStream> {
  const { build } = await import('pino-pretty');
  return build({ ignore: 'pid,hostname', singleLine: true, translateTime: 'SYS:HH:MM:ss', sync: true });
}
