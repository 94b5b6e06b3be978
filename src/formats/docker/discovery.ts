import { derivedArtifact, type Source } from '../../common/content.js';
import type { Digest } from '../../common/digest.js';
import { jsonReply, nextPageLink, type Reply, type Request } from '../../common/exchange.js';
import { jsonBytes } from '../../common/json.js';
import type { Repositories } from '../../repository/repositories.js';
import type { Member } from '../../repository/repository.js';
import { type Call, unknown } from './call.js';
import { documents } from './documents.js';
import { holdsImage, imagesOn } from './hosted/images.js';
import { at } from './hosted/layout.js';
import { readReferrers } from './hosted/manifests.js';
import { OCI_INDEX } from './media-types.js';
import { NamePage, nameSelectionOf } from './name-page.js';
import { referrerSelectionOf, ReferrersPage } from './referrers-page.js';
import { type PageTarget, readAllPages, relayPage } from './remote-lists.js';
import { targetOf } from './targets.js';

export async function listTags(call: Call): Promise<Reply> {
  const { request, repository, image, requestedName: name } = call;
  const pageTarget: PageTarget = (query) => targetOf(call, (resources) => resources.tags(query));
  const noSuchImage = () => unknown(call, 'NAME_UNKNOWN', 'image');
  if (repository.config.type === 'remote') {
    const reply = await relayPage(request, repository, pageTarget, 'application/json', { name });
    if (!reply) throw noSuchImage();
    return reply;
  }
  const page = new NamePage(nameSelectionOf(request), repository.members.length);
  const takeTags = async (list: Source): Promise<void> => {
    for (const tag of await documents.run('selectTags', [list], page.selection)) page.add(tag);
  };
  const answered = await repository.gather(pageTarget(''), async (member) => {
    const { shelf } = member;
    if (!shelf) return (await readAllPages(member, pageTarget, takeTags)) ? member : undefined;
    if (!(await holdsImage(shelf, image))) return undefined;
    for await (const tag of shelf.names(at.tags(image))) page.add(tag);
    return member;
  });
  if (answered.length === 0) throw noSuchImage();
  const { names: tags, headers } = page.result(request);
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
  const page = new ReferrersPage();
  const selection = referrerSelectionOf(request);
  const take = async (document: Source, isDescriptor = false): Promise<void> => {
    for (const referrer of await documents.run('selectReferrers', [document], { ...selection, isDescriptor }))
      page.add(referrer);
  };
  let hasAskedRemote = false as boolean;
  const answered = await repository.gather(pageTarget(''), async (member) => {
    const { shelf } = member;
    hasAskedRemote ||= !shelf;
    if (!shelf) return (await readAllPages(member, pageTarget, take)) ? member : undefined;
    if (!(await holdsImage(shelf, image))) return undefined;
    await readReferrers(shelf, image, subject, (descriptor) => take(descriptor, true));
    return member;
  });
  if (answered.length === 0 && hasAskedRemote) throw noSuchList();
  const { referrers, hasMore } = page.result();
  const last = hasMore && referrers.at(-1)?.digest;
  const manifests = referrers.map(({ json }) => json).join(',');
  const index = Buffer.from(`{"schemaVersion":2,"mediaType":"${OCI_INDEX}","manifests":[${manifests}]}`);
  const headers = {
    ...(selection.artifactTypes.length > 0 && { 'oci-filters-applied': 'artifactType' }),
    ...(last && { link: nextPageLink(request, { last }) }),
  };
  return { artifact: merged(call, answered, index, OCI_INDEX), headers };
}

/** Every hosted image, by the name under which it is pulled. Remotes have no catalog. */
export async function listImages(request: Request, repositories: Repositories): Promise<Reply> {
  const page = new NamePage(nameSelectionOf(request));
  for (const { config, shelf } of repositories.locals()) {
    if (config.package !== 'docker') continue;
    for await (const image of imagesOn(shelf)) {
      if (!request.caller.may('read', config.name, image.join('/'))) continue;
      const isHidden = image.length > 1 && repositories.named(image[0] ?? '') !== undefined;
      page.add((config.isDefault && !isHidden ? image : [config.name, ...image]).join('/'));
    }
  }
  const { names, headers } = page.result(request);
  return jsonReply({ repositories: names }, 200, headers);
}

function merged({ repository }: Call, answered: Member[], bytes: Buffer, contentType: string) {
  const source = answered.every(({ shelf }) => shelf) ? 'local' : 'cache';
  return derivedArtifact(bytes, contentType, { repository: repository.config.name, source });
}
