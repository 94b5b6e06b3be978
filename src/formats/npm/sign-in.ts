import { LarderError } from '../../common/errors.js';
import { isRead, jsonReply, readBody, type Reply, type Request } from '../../common/exchange.js';
import { parseJsonObject } from '../../common/json.js';
import type { Operation } from '../format.js';

const MAX_LOGIN_SIZE = 16 * 1024;

/** `npm login`, `whoami` and `logout`. Undefined for any other path. */
export function parseSignIn(request: Request, path: string): Operation | undefined {
  const { method, caller } = request;
  const logFields: { user?: string } = {};
  const operation = (run: Operation['run']): Operation => ({ action: 'sign-in', logFields, run });
  if (path === '-/whoami' && isRead(request)) {
    return operation(() => {
      if (caller.name !== undefined) return jsonReply({ username: caller.name });
      throw caller.rejection ?? new LarderError('AUTHENTICATION_FAILED', 'You are not logged in');
    });
  }
  if (path === '-/v1/login') {
    // On a 404, npm asks for a name and password instead of opening a browser.
    return operation(() => Promise.reject(new LarderError('RESOURCE_NOT_FOUND', 'There is no web login')));
  }
  if (path.startsWith('-/user/org.couchdb.user:') && method === 'PUT')
    return operation(() => logIn(request, logFields));
  if (path.startsWith('-/user/token/') && method === 'DELETE') {
    // Tokens are not stored, so there is none to revoke. npm still wants a yes before it forgets its copy.
    return operation(() => jsonReply({ ok: true }));
  }
  return undefined;
}

async function logIn(request: Request, logFields: { user?: string }): Promise<Reply> {
  const { name, password } = parseJsonObject(await readBody(request, MAX_LOGIN_SIZE, 'The login')) ?? {};
  if (typeof name !== 'string' || typeof password !== 'string')
    throw new LarderError('INVALID_REQUEST', 'The login needs a name and a password');
  if (!request.caller.canSignIn)
    throw new LarderError(
      'PERMISSION_DENIED',
      'This Larder has no users; they are added in its config, under auth',
    );
  const user = await request.caller.signIn(name, password);
  logFields.user = user.name;
  const { token } = await user.issueToken('login');
  return jsonReply({ ok: true, id: `org.couchdb.user:${name}`, token }, 201);
}
