import { rm } from 'node:fs/promises';

/** Restarts Larder so that only its store can answer: with S3, the local folder and Redis are emptied too. */
export async function restartFromStore(larder, { s3, redis } = {}) {
  await larder.stop();
  if (s3) await rm(larder.dataPath, { recursive: true });
  await redis?.flush();
  await larder.restart();
}
