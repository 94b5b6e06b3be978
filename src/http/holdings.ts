import type { ServerResponse } from 'node:http';
import { finished } from 'node:stream';
import { Allowance } from '../common/allowance.js';
import type { Caller } from '../common/caller.js';
import { Claim, shareOf, Shares } from '../common/shares.js';
import type { LimitsConfig } from '../config/types.js';
import { type Upload, UploadRoom } from './upload-room.js';

/** For all the bodies of requests and replies that are held in memory. */
const MEMORY_BUDGET = 128 * 1024 * 1024;
/** What a body has beyond this counts against a part of the budget, so that large ones leave room for small ones. */
const SMALL_BODY_SIZE = 1024 * 1024;
/** What a chunk costs beside its bytes. */
const CHUNK_OVERHEAD = 200;

/** What all clients draw on, and each one's share of it. */
export class Commons {
  readonly files: Shares;
  readonly uploads: UploadRoom;
  readonly memory = memoryRoom('bodies held in memory', MEMORY_BUDGET);
  readonly memoryForLarge = memoryRoom('large bodies held in memory', shareOf(MEMORY_BUDGET));
  /** Many replies can be sending the same bytes, which take memory only once. */
  readonly replies = new Map<Buffer, { senders: number; memory: Memory }>();
  /** By client and URL. Those who follow one download share its file, so a client pays for it once. */
  readonly followed = new Map<string, { followers: number; file: Claim }>();

  constructor(limits: LimitsConfig) {
    this.files = new Shares('open files (limits.open_files)', limits.openFiles, limits.queueTimeout);
    this.uploads = new UploadRoom(limits);
  }
}

function memoryRoom(what: string, size: number): (client: string) => Claim {
  const [shares, all] = [new Shares(what, size, 0), new Allowance(what, size, 0)];
  return (client) => new Claim([shares.of(client), all]);
}

/** It refuses at once, since a body that waited for room would go on holding what it has. */
class Memory {
  #size = 0;
  readonly #any: Claim;
  readonly #large: Claim;

  constructor(commons: Commons, client: string) {
    this.#any = commons.memory(client);
    this.#large = commons.memoryForLarge(client);
  }

  hold(bytes: number): void {
    const wasLarge = this.#size > SMALL_BODY_SIZE;
    this.#size += bytes;
    if (this.#size > SMALL_BODY_SIZE) this.#large.growNow(wasLarge ? bytes : this.#size);
    this.#any.growNow(bytes);
  }

  release(): void {
    this.#any.release();
    this.#large.release();
  }
}

/** What one request holds of the commons, until it has been answered. Most hold nothing. */
export class Holdings {
  #file: Claim | undefined;
  #upload: Upload | undefined;
  #memory: Memory | undefined;
  #reply: Buffer | undefined;
  #followed: string | undefined;

  constructor(
    private readonly commons: Commons,
    private readonly caller: Pick<Caller, 'client'>,
  ) {}

  /** For the file that a transfer in either direction keeps open. False if the client has to wait for one. */
  tryHoldFile(): boolean {
    if (this.#file) return true;
    const claim = new Claim([this.commons.files.of(this.caller.client)]);
    try {
      claim.growNow();
    } catch {
      return false;
    }
    this.#file = claim;
    return true;
  }

  /** The same for a download that another request began. Its file stays open for as long as anyone reads it. */
  tryFollow(url: string): boolean {
    const key = `${this.caller.client} ${url}`;
    let shared = this.commons.followed.get(key);
    if (!shared) {
      if (!this.tryHoldFile() || !this.#file) return false;
      this.commons.followed.set(key, (shared = { followers: 0, file: this.#file }));
      this.#file = undefined;
    }
    shared.followers++;
    this.#followed = key;
    return true;
  }

  #unfollow(key: string): void {
    const shared = this.commons.followed.get(key);
    if (!shared || --shared.followers > 0) return;
    shared.file.release();
    this.commons.followed.delete(key);
  }

  async holdFile(): Promise<void> {
    if (!this.#file) await (this.#file = new Claim([this.commons.files.of(this.caller.client)])).grow();
  }

  holdUpload(bytes: number): Promise<void> {
    return (this.#upload ??= this.commons.uploads.begin(this.caller.client)).grow(bytes);
  }

  holdInMemory(bytes: number): void {
    (this.#memory ??= new Memory(this.commons, this.caller.client)).hold(bytes + CHUNK_OVERHEAD);
  }

  /** A small reply is left out, so that what the memory tier holds can always be sent. */
  holdReply(bytes: Buffer | undefined): void {
    if (!bytes || bytes.length <= SMALL_BODY_SIZE) return;
    const { replies } = this.commons;
    const shared = replies.get(bytes) ?? { senders: 0, memory: new Memory(this.commons, this.caller.client) };
    replies.set((this.#reply = bytes), shared);
    if (shared.senders++ === 0) shared.memory.hold(bytes.length);
  }

  /** Gives all back, and a reply's memory once the client has taken it or gone. */
  releaseAfter(response: ServerResponse): void {
    this.#file?.release();
    if (this.#followed !== undefined) this.#unfollow(this.#followed);
    this.#upload?.end();
    this.#memory?.release();
    const bytes = this.#reply;
    if (!bytes) return;
    finished(response, () => {
      const shared = this.commons.replies.get(bytes);
      if (!shared || --shared.senders > 0) return;
      shared.memory.release();
      this.commons.replies.delete(bytes);
    });
  }
}
