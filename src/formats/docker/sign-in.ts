import { LarderError } from '../../common/errors.js';
import { isRead, jsonReply, type Reply, type Request } from '../../common/exchange.js';
import type { Operation } from '../format.js';
import { nameLengthIn } from './endpoint.js';

/** No image can have this name. */
export const TOKEN_SEGMENT = '_token';

/** Clients learn of a token service only from a 401 here, so with users even anonymous pulls start with one. */
export function ping(request: Request): Reply {
  const { caller } = request;
  const hasNoCredentials = caller.name === undefined && request.header('authorization') === undefined;
  if (caller.canSignIn && (hasNoCredentials || caller.rejection)) throw caller.refusal('read', undefined);
  return jsonReply({});
}

/** A token says only who its holder is. What they may do is decided on each request. */
export function tokenOperation(request: Request): Operation {
  const { caller } = request;
  const run = async (): Promise<Reply> => {
    // Clients that try OAuth's POST first fall back to GET on a 404.
    if (!isRead(request))
      throw new LarderError('RESOURCE_NOT_FOUND', 'Tokens are fetched with GET', {
        protocolCode: 'UNSUPPORTED',
      });
    // dockerd offers its Docker Hub login to a mirror. That must not stop a pull, but `docker login`, which asks for no scope, must fail.
    const scopes = request.query.getAll('scope').flatMap((scope) => scope.split(' '));
    if (caller.rejection && !(scopes.length > 0 && scopes.every((scope) => scope.endsWith(':pull'))))
      throw caller.rejection;
    const { token, lifetime } = await caller.issueToken('transfer');
    const reply = {
      token,
      access_token: token,
      expires_in: Math.floor(lifetime / 1000),
      issued_at: new Date().toISOString(),
    };
    return jsonReply(reply);
  };
  return { action: 'sign-in', run };
}

export function challenge(request: Request): string {
  const path = request.encodedSegments.slice(1);
  const name = path.slice(0, nameLengthIn(path)).join('/');
  const scope = name && `,scope="repository:${name}:${isRead(request) ? 'pull' : 'pull,push'}"`;
  return `Bearer realm="${request.baseUrl}/v2/${TOKEN_SEGMENT}",service="larder"${scope}`;
}
