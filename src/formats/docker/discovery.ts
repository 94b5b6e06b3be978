import { derivedArtifact } from '../../common/content.js';
import type { Digest } from '../../common/digest.js';
import { jsonReply, nextPageLink, type Reply, type Request } from '../../common/exchange.js';
import { isJsonObject, jsonBytes } from '../../common/json.js';
import { Smallest } from '../../common/smallest.js';
import type { Repositories } from '../../repository/repositories.js';
import type { Member } from '../../repository/repository.js';
import { type Call, unknown } from './call.js';
import { holdsImage, imagesOn } from './hosted/images.js';
import { at } from './hosted/layout.js';
import { referrersOf } from './hosted/manifests.js';
import { MAX_MANIFEST_SIZE, OCI_INDEX } from './media-types.js';
import { NamePage } from './name-page.js';
import { type PageTarget, readAllPages, relayPage } from './remote-lists.js';
import { targetOf } from './targets.js';

const MAX_REFERRERS_PER_PAGE = 1000;

export async function listTags(call: Call): Promise<Reply> {
  const { request, repository, image, requestedName: name } = call;
  const pageTarget: PageTarget = (query) => targetOf(call, (resources) => resources.tags(query));
  const noSuchImage = () => unknown(call, 'NAME_UNKNOWN', 'image');
  if (repository.config.type === 'remote') {
    const reply = await relayPage(request, repository, pageTarget, 'application/json', { name });
    if (!reply) throw noSuchImage();
    return reply;
  }
  const page = new NamePage(request, repository.members.length);
  const answered = await repository.gather(pageTarget(''), async (member) => {
    const { shelf } = member;
    if (!shelf)
      return (await readAllPages(member, pageTarget, 'tags', (tag) => page.add(String(tag))))
        ? member
        : undefined;
    if (!(await holdsImage(shelf, image))) return undefined;
    for await (const tag of shelf.names(at.tags(image))) page.add(tag);
    return member;
  });
  if (answered.length === 0) throw noSuchImage();
  const { names: tags, headers } = page.result();
  return { artifact: merged(call, answered, jsonBytes({ name, tags }), 'application/json'), headers };
}

export async function listReferrers(call: Call, subject: Digest): Promise<Reply> {
  const { request, repository, image } = call;
  const pageTarget: PageTarget = (query) =>
    targetOf(call, (resources) => resources.referrers(subject, query));
  // A 404 from a remote makes clients look for referrers under a tag, so it has to stay one.
  const noSuchList = () => unknown(call, 'NAME_UNKNOWN', 'list of referrers for');
  if (repository.config.type === 'remote') {
    const reply = await relayPage(request, repository, pageTarget, OCI_INDEX);
    if (!reply) throw noSuchList();
    return reply;
  }
  const page = new ReferrersPage(request, repository.members.length);
  let hasAskedRemote = false as boolean;
  const answered = await repository.gather(pageTarget(''), async (member) => {
    const { shelf } = member;
    hasAskedRemote ||= !shelf;
    if (!shelf)
      return (await readAllPages(member, pageTarget, 'manifests', (entry) => page.add(entry)))
        ? member
        : undefined;
    if (!(await holdsImage(shelf, image))) return undefined;
    for await (const descriptor of referrersOf(shelf, image, subject)) page.add(descriptor);
    return member;
  });
  if (answered.length === 0 && hasAskedRemote) throw noSuchList();
  const { manifests, headers } = page.result();
  return {
    artifact: merged(
      call,
      answered,
      jsonBytes({ schemaVersion: 2, mediaType: OCI_INDEX, manifests }),
      OCI_INDEX,
    ),
    headers,
  };
}

/** Every hosted image, by the name under which it is pulled. Remotes have no catalog. */
export async function listImages(request: Request, repositories: Repositories): Promise<Reply> {
  const page = new NamePage(request);
  for (const { config, shelf } of repositories.locals()) {
    if (config.package !== 'docker') continue;
    for await (const image of imagesOn(shelf)) {
      if (!request.caller.may('read', config.name, image.join('/'))) continue;
      const isHidden = image.length > 1 && repositories.named(image[0] ?? '') !== undefined;
      page.add((config.isDefault && !isHidden ? image : [config.name, ...image]).join('/'));
    }
  }
  const { names, headers } = page.result();
  return jsonReply({ repositories: names }, 200, headers);
}

function merged({ repository }: Call, answered: Member[], bytes: Buffer, contentType: string) {
  const source = answered.every(({ shelf }) => shelf) ? 'local' : 'cache';
  return derivedArtifact(bytes, contentType, { repository: repository.config.name, source });
}

/** Descriptors in the order of their digests, as many as fit one manifest. */
class ReferrersPage {
  readonly #smallest: Smallest<{ digest: string }>;

  constructor(
    private readonly request: Request,
    repeats: number,
  ) {
    this.#smallest = new Smallest((MAX_REFERRERS_PER_PAGE + 1) * repeats, (a, b) =>
      a.digest < b.digest ? -1 : 1,
    );
  }

  add(descriptor: unknown): void {
    const { query } = this.request;
    if (!isJsonObject(descriptor) || typeof descriptor.digest !== 'string') return;
    const isWanted = !query.get('artifactType') || this.#filterValues().includes(descriptor.artifactType);
    if (isWanted && descriptor.digest > (query.get('last') ?? ''))
      this.#smallest.add({ ...descriptor, digest: descriptor.digest });
  }

  result(): { manifests: unknown[]; headers: Record<string, string> } {
    const all = this.#smallest
      .sorted()
      .filter(({ digest }, index, list) => digest !== list[index - 1]?.digest);
    let size = 0;
    const fitting = all.filter(
      (descriptor, index) =>
        (size += jsonBytes(descriptor).length + 1) < MAX_MANIFEST_SIZE - 256 || index === 0,
    );
    const manifests = fitting.slice(0, MAX_REFERRERS_PER_PAGE);
    const last = manifests.length < all.length ? manifests.at(-1)?.digest : undefined;
    const headers = {
      ...(this.request.query.get('artifactType') && { 'oci-filters-applied': 'artifactType' }),
      ...(last && { link: nextPageLink(this.request, { last }) }),
    };
    return { manifests, headers };
  }

  /** A media type has no spaces, so one in the query was a `+` that the client did not escape. */
  #filterValues(): unknown[] {
    return this.request.query.getAll('artifactType').map((type) => type.replaceAll(' ', '+'));
  }
}
