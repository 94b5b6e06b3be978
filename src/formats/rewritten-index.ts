import { promisify } from 'node:util';
import { gzip } from 'node:zlib';
import type { Artifact } from '../common/content.js';
import { acceptsGzip, type Reply, type Request } from '../common/exchange.js';
import { offload } from '../common/offload.js';
import type { Repositories } from '../repository/repositories.js';
import type { Resource } from '../repository/resource.js';

const compress = promisify(gzip);

export interface Rewrite {
  /** The index's own path. */
  path: readonly string[];
  /** The module whose `transform` does the work. */
  module: URL;
  /** What the transform is given. It must hold everything that the result depends on. */
  options: unknown;
  contentType: string;
  /** For a transform too slow to run in place at the usual size. */
  inlineSize?: number;
}

type Sources = readonly [Artifact, ...Artifact[]];

/** Makes a document from `sources`, once for each state of them, and closes them. */
export function rewrite(
  repositories: Repositories,
  sources: Sources,
  how: Rewrite,
  isGzip = false,
): Promise<Artifact | undefined> {
  return repositories.derivations.get(sources, {
    path: how.path,
    variant: JSON.stringify([how.options, isGzip]),
    contentType: how.contentType,
    async make() {
      const bytes = await offload(how.module, sources, how.options, how.inlineSize);
      return bytes && isGzip ? compress(bytes) : bytes;
    },
  });
}

/** A resource's `check`: the transform must be able to read the document. */
export function checkWith({
  module,
  options,
  inlineSize,
}: Omit<Rewrite, 'path' | 'contentType'>): Resource['check'] {
  return (document) => offload(module, [document], options, inlineSize);
}

/** The same as a reply, compressed if the client takes that. */
export async function rewrittenReply(
  request: Request,
  repositories: Repositories,
  sources: Sources,
  how: Rewrite,
): Promise<Reply | undefined> {
  const isGzip = acceptsGzip(request);
  const artifact = await rewrite(repositories, sources, how, isGzip);
  return (
    artifact && {
      artifact,
      headers: { vary: 'Accept, Accept-Encoding', ...(isGzip && { 'content-encoding': 'gzip' }) },
    }
  );
}
