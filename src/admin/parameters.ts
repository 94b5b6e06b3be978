import { LarderError, messageOf } from '../common/errors.js';
import type { Request } from '../common/exchange.js';

type Parsers = Record<string, (text: string) => unknown>;

/** Reads a query. An unknown parameter is an error, since a misspelt `dry_run` must not delete anything. */
export function parametersOf<P extends Parsers>(
  request: Request,
  parsers: P,
): { [Name in keyof P]?: ReturnType<P[Name]> } {
  const entries = [...request.query].map(([name, text]) => {
    const parse = Object.hasOwn(parsers, name) ? parsers[name] : undefined;
    if (!parse)
      throw new LarderError(
        'INVALID_REQUEST',
        `Unknown parameter ${name}; there are ${Object.keys(parsers).join(', ')}`,
      );
    if (request.query.getAll(name).length > 1)
      throw new LarderError('INVALID_REQUEST', `The parameter ${name} is given twice`);
    try {
      return [name, parse(text)];
    } catch (error) {
      throw new LarderError('INVALID_REQUEST', `The parameter ${name} ${messageOf(error)}`);
    }
  });
  return Object.fromEntries(entries) as { [Name in keyof P]?: ReturnType<P[Name]> };
}
