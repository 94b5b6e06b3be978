import { LarderError, messageOf, methodNotAllowed } from '../common/errors.js';
import { jsonReply, type Request } from '../common/exchange.js';
import { parseDuration } from '../config/values/duration.js';
import { parseBoolean } from '../config/values/simple.js';
import { noSuchRoute, type Route } from '../formats/format.js';
import type { Upkeep } from './upkeep.js';

const GC_PARAMETERS = ['repository', 'dry_run', 'grace', 'untagged'];

/** Everything under `/api/v1/admin`. */
export function adminRoute(upkeep: Upkeep): Route {
  return {
    parse(request, path) {
      if (path.join('/') !== 'gc') throw noSuchRoute();
      if (request.method !== 'POST')
        throw methodNotAllowed('Garbage collection is started with POST', ['POST']);
      return {
        action: 'admin',
        async run() {
          // A misspelt `dry_run` must not delete anything.
          const unknown = [...request.query.keys()].find((name) => !GC_PARAMETERS.includes(name));
          if (unknown)
            throw new LarderError(
              'INVALID_REQUEST',
              `Unknown parameter ${unknown}; there are ${GC_PARAMETERS.join(', ')}`,
            );
          const dryRun = parameter(request, 'dry_run', parseBoolean) ?? false;
          const options = {
            dryRun,
            grace: parameter(request, 'grace', parseDuration),
            untagged: parameter(request, 'untagged', parseBoolean),
          };
          const repositories = await upkeep.collectGarbage(
            options,
            request.query.get('repository') ?? undefined,
          );
          return jsonReply({ dry_run: dryRun, repositories });
        },
      };
    },
  };
}

function parameter<T>(request: Request, name: string, parse: (text: string) => T): T | undefined {
  const text = request.query.get(name);
  try {
    return text === null ? undefined : parse(text);
  } catch (error) {
    throw new LarderError('INVALID_REQUEST', `The parameter ${name} ${messageOf(error)}`);
  }
}
