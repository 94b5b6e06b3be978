import { busy, LarderError, messageOf, systemCode } from '../common/errors.js';

export function isMissing(error: unknown): boolean {
  return systemCode(error) === 'ENOENT';
}

/** For `.catch`: turns "no such file" into absence, and any other failure into the store's error. */
export function absentIfMissing(error: unknown): undefined {
  if (isMissing(error)) return undefined;
  throw diskError(error);
}

export function diskError(error: unknown): LarderError {
  if (error instanceof LarderError) return error;
  const code = systemCode(error);
  if (code === 'ENOSPC' || code === 'EDQUOT' || code === 'EFBIG') {
    return new LarderError('STORAGE_FULL', "Larder's disk is full", { cause: error });
  }
  if (code === 'EMFILE' || code === 'ENFILE') return busy('open files (the limit of the operating system)');
  return new LarderError('STORE_UNAVAILABLE', `Larder's disk failed (${code ?? messageOf(error)})`, {
    cause: error,
  });
}
