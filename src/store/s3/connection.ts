import {
  type BucketLocationConstraint,
  CreateBucketCommand,
  GetObjectCommand,
  PutObjectCommand,
  S3Client,
  S3ServiceException,
} from '@aws-sdk/client-s3';
import { LarderError, messageOf, StartupError, systemCode } from '../../common/errors.js';
import type { S3Config } from '../../config/types.js';
import type { Logger } from '../../telemetry/logger.js';
import { checkFormatMarker, FORMAT_FILE, FORMAT_MARKER } from '../format-version.js';

/** For the answer to a read to begin, and for each further piece of it. Past it, pulls go on without S3. */
export const READ_DEADLINE = 4_000;
/** For calls that no client of the cache waits on. */
export const SLOW_DEADLINE = 30_000;
const IDLE_TIMEOUT = 30_000;
const PROBE_INTERVAL = 1_000;

type Call<T> = (client: S3Client, options: { abortSignal: AbortSignal }) => Promise<T>;

export function statusOf(error: unknown): number | undefined {
  const cause = error instanceof LarderError ? error.cause : error;
  return cause instanceof S3ServiceException ? cause.$metadata.httpStatusCode : undefined;
}

function nameOf(error: unknown): string {
  if (error instanceof S3ServiceException) return `${error.name}, status ${statusOf(error) ?? 'unknown'}`;
  return error instanceof Error && error.name === 'AbortError'
    ? 'no answer'
    : (systemCode(error) ?? messageOf(error));
}

function isNamed(error: unknown, ...names: string[]): boolean {
  return error instanceof Error && names.includes(error.name);
}

function unavailable(cause: unknown): LarderError {
  return new LarderError('STORE_UNAVAILABLE', `The S3 store is unavailable (${nameOf(cause)})`, {
    cause,
    headers: { 'retry-after': '5' },
  });
}

/** The client, and whether S3 answers. While it does not, calls fail at once and a probe watches for its return. */
export class S3Connection {
  /** Called each time S3 becomes usable. */
  onUp: () => void = () => undefined;

  readonly #client: S3Client;
  #outage: LarderError | undefined = unavailable(new Error('not contacted yet'));
  #probe: NodeJS.Timeout | undefined;
  #isClosed = false;

  constructor(
    readonly config: S3Config,
    private readonly log: Logger,
  ) {
    // The SDK's version is pinned to one that runs on Node 20, so its notice is only noise in a JSON log.
    process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED ??= 'true';
    const { endpoint, region, forcePathStyle, credentials } = config;
    const agent = { keepAlive: true, maxSockets: Infinity, maxFreeSockets: 32, timeout: 10_000 };
    this.#client = new S3Client({
      endpoint,
      region,
      forcePathStyle,
      followRegionRedirects: endpoint === undefined,
      credentials: credentials && {
        accessKeyId: credentials.accessKey,
        secretAccessKey: credentials.secretKey,
      },
      // Clones of S3 reject the SDK's default trailing checksums. Larder checks digests itself.
      requestChecksumCalculation: 'WHEN_REQUIRED',
      responseChecksumValidation: 'WHEN_REQUIRED',
      expectContinueHeader: false,
      // Failures are logged where they are handled. The SDK would print them on the console as well.
      logger: { debug: noop, info: noop, warn: noop, error: noop },
      requestHandler: {
        connectionTimeout: READ_DEADLINE,
        socketTimeout: IDLE_TIMEOUT,
        httpAgent: agent,
        httpsAgent: agent,
      },
    });
  }

  get isUp(): boolean {
    return this.#outage === undefined;
  }

  /** Throws for a mistake in the set-up. An outage is no reason not to start. */
  async start(): Promise<void> {
    try {
      await this.#prepare();
    } catch (error) {
      if (error instanceof StartupError) throw error;
      if ((statusOf(error) ?? 500) < 500 || isNamed(error, 'CredentialsProviderError')) {
        throw new StartupError(
          `Cannot use the S3 bucket ${this.config.bucket} (${nameOf(error)}); check the keys, the region and the endpoint in storage.s3.`,
        );
      }
      this.#goDown(error);
    }
  }

  /** `deadline` covers the wait for the response's headers. Without one, only idleness ends the call. */
  async call<T>(deadline: number | undefined, call: Call<T>, abort = new AbortController()): Promise<T> {
    if (this.#outage) throw this.#outage;
    try {
      return await this.#send(deadline, call, abort);
    } catch (error) {
      // A caller that aborts with a reason has given up for its own cause, which says nothing about S3.
      if (abort.signal.reason instanceof LarderError) throw abort.signal.reason;
      if ((statusOf(error) ?? 500) >= 500 || isNamed(error, 'NoSuchBucket')) this.#goDown(error);
      throw unavailable(error);
    }
  }

  close(): void {
    this.#isClosed = true;
    clearTimeout(this.#probe);
    this.#client.destroy();
  }

  async #send<T>(deadline: number | undefined, call: Call<T>, abort = new AbortController()): Promise<T> {
    const timer = deadline === undefined ? undefined : setTimeout(() => abort.abort(), deadline);
    try {
      return await call(this.#client, { abortSignal: abort.signal });
    } finally {
      clearTimeout(timer);
    }
  }

  /** Creates the bucket and the format marker if they are missing. */
  async #prepare(): Promise<void> {
    const { bucket, prefix } = this.config;
    const location = { Bucket: bucket, Key: prefix + FORMAT_FILE };
    try {
      const marker = await this.#send(READ_DEADLINE, async (s3, options) => {
        const { Body } = await s3.send(new GetObjectCommand(location), options);
        return Buffer.from((await Body?.transformToByteArray()) ?? []);
      });
      checkFormatMarker(marker, `the bucket ${bucket}`);
    } catch (error) {
      if (statusOf(error) !== 404) throw error;
      if (isNamed(error, 'NoSuchBucket')) await this.#createBucket();
      const command = new PutObjectCommand({ ...location, Body: FORMAT_MARKER });
      await this.#send(SLOW_DEADLINE, (s3, options) => s3.send(command, options));
    }
    this.#outage = undefined;
    this.onUp();
  }

  async #createBucket(): Promise<void> {
    const { bucket, region, endpoint } = this.config;
    const needsLocation = endpoint === undefined && region !== 'us-east-1';
    const command = new CreateBucketCommand({
      Bucket: bucket,
      CreateBucketConfiguration: needsLocation
        ? { LocationConstraint: region as BucketLocationConstraint }
        : undefined,
    });
    try {
      await this.#send(SLOW_DEADLINE, (s3, options) => s3.send(command, options));
      this.log.info({ bucket }, 'created the S3 bucket');
    } catch (error) {
      // Another replica was quicker.
      if (statusOf(error) !== 409) throw error;
    }
  }

  #goDown(error: unknown): void {
    if (this.#probe || this.#isClosed) return;
    this.#outage = unavailable(error);
    this.log.warn({ cause: nameOf(error) }, 'S3 is unavailable; serving from local copies and upstreams');
    this.#scheduleProbe(0);
  }

  #scheduleProbe(delay: number): void {
    if (this.#isClosed) return;
    const probe = async (): Promise<void> => {
      try {
        await this.#prepare();
        this.#probe = undefined;
        this.log.info('S3 is available again');
      } catch (error) {
        const isNews = error instanceof StartupError && this.#outage?.message !== unavailable(error).message;
        if (isNews) this.log.error(error.message);
        this.#outage = unavailable(error);
        this.#scheduleProbe(PROBE_INTERVAL);
      }
    };
    this.#probe = setTimeout(() => void probe(), delay).unref();
  }
}

function noop(): void {
  // See the client's logger.
}
