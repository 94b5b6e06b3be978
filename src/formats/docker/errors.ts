import { type ErrorCode, LarderError } from '../../common/errors.js';
import { jsonReply, type Reply } from '../../common/exchange.js';

const OCI_CODES: Partial<Record<ErrorCode, string>> = {
  INVALID_REQUEST: 'NAME_INVALID',
  PATH_TOO_LONG: 'NAME_INVALID',
  DIGEST_MISMATCH: 'DIGEST_INVALID',
  TOO_LARGE: 'SIZE_INVALID',
  AUTHENTICATION_FAILED: 'UNAUTHORIZED',
  PERMISSION_DENIED: 'DENIED',
  QUARANTINED: 'DENIED',
  RESOURCE_NOT_FOUND: 'NAME_UNKNOWN',
  UPSTREAM_DENIED: 'NAME_UNKNOWN',
  METHOD_NOT_ALLOWED: 'UNSUPPORTED',
  RANGE_NOT_SATISFIABLE: 'SIZE_INVALID',
  PRECONDITION_FAILED: 'DIGEST_INVALID',
  RATE_LIMITED: 'TOOMANYREQUESTS',
  BUSY: 'UNAVAILABLE',
  STORE_UNAVAILABLE: 'UNAVAILABLE',
  UPSTREAM_FAILED: 'UNAVAILABLE',
  UPSTREAM_TIMEOUT: 'UNAVAILABLE',
};

export function ociError(
  code: ErrorCode,
  protocolCode: string,
  message: string,
  details?: Record<string, unknown>,
): LarderError {
  return new LarderError(code, message, { protocolCode, details });
}

export function renderError(error: LarderError): Reply {
  const code = error.protocolCode ?? OCI_CODES[error.code] ?? 'UNKNOWN';
  // Registries deny what does not exist. A 403 would make clients ask their user to log in to us.
  const status = error.code === 'UPSTREAM_DENIED' ? 404 : error.status;
  return jsonReply(
    { errors: [{ code, message: error.message, detail: error.details }] },
    status,
    error.headers,
  );
}
