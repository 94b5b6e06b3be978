import type { Report } from '../report.js';
import { getAt, type MapNode, setAt } from './tree.js';

const VARIABLES = {
  LISTEN_ADDR: 'server.listen',
  LOG_LEVEL: 'log.level',
  REDIS_URL: 'redis.url',
  MINIO_ENDPOINT: 'storage.s3.endpoint',
  MINIO_BUCKET: 'storage.s3.bucket',
};

/** These adjust S3, but do not turn it on: a shell may hold them for another program. */
const S3_DETAILS = {
  MINIO_SECURE: 'storage.s3.secure',
  MINIO_ACCESS_KEY: 'storage.s3.access_key',
  MINIO_SECRET_KEY: 'storage.s3.secret_key',
};

/** Writes the environment, then the flags, over the file's settings. They are validated as one. */
export function applyOverrides(
  settings: MapNode,
  { env, listen }: { env: NodeJS.ProcessEnv; listen?: string },
  report: Report,
): void {
  const override = (source: string, key: string, text: string | undefined) => {
    if (text?.trim())
      setAt(settings, key.split('.'), { kind: 'text', origin: { source }, text, isLiteral: true });
  };

  for (const [name, key] of Object.entries(VARIABLES)) override(name, key, env[name]);

  // As in ArtifactAPI, a bare host:port means plain HTTP unless something says otherwise.
  if (env.MINIO_ENDPOINT?.trim() && !getAt(settings, ['storage', 's3', 'secure'])) {
    override('MINIO_ENDPOINT', S3_DETAILS.MINIO_SECURE, 'false');
  }
  const usesS3 = getAt(settings, ['storage', 's3'])?.kind === 'map';
  for (const [name, key] of Object.entries(S3_DETAILS)) {
    if (usesS3) override(name, key, env[name]);
    else if (env[name])
      report.warn({ source: name }, '', 'has no effect without S3. Set MINIO_ENDPOINT too.');
  }

  override('--listen', VARIABLES.LISTEN_ADDR, listen);
}
