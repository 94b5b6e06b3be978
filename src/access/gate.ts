import { LarderError } from '../common/errors.js';
import type { Request } from '../common/exchange.js';
import type { AuthConfig } from '../config/types.js';
import type { Operation } from '../formats/format.js';
import { isFromForeignPage, isLoopback } from './origin.js';

/** Decides whether an operation may run. */
export class Gate {
  constructor(
    private config: AuthConfig,
    private readonly listenAddress: () => string,
  ) {}

  configure(config: AuthConfig): void {
    this.config = config;
  }

  admit(request: Request, { action }: Operation): void {
    if (action === 'read') return;
    const { anonymous } = this.config;
    const isOnLoopback = isLoopback(this.listenAddress());
    if (isFromForeignPage(request, isOnLoopback))
      throw denied('A web page of another origin may not change anything here');
    if (anonymous === undefined ? isOnLoopback : anonymous === 'write' && action === 'write') return;
    throw denied(
      anonymous === undefined
        ? 'Writes and management are off, because Larder listens beyond loopback and has no auth section; add one to the config to enable them'
        : `Anonymous clients may not ${action} here; see auth.anonymous in the config`,
    );
  }
}

function denied(message: string): LarderError {
  return new LarderError('PERMISSION_DENIED', message);
}
