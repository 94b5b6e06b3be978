import { Parser } from 'htmlparser2';
import { LarderError } from '../../common/errors.js';
import { type JsonObject, objectsIn, parseJsonObject } from '../../common/json.js';

/** A file as the JSON form of the simple API has it. Fields that Larder does not know are kept. */
export interface ProjectFile extends JsonObject {
  filename: string;
  url: string;
}

export interface Page {
  /** What the JSON form has beside its list. */
  rest: JsonObject;
  files: ProjectFile[];
  /** Of the root page. */
  projects: string[];
}

/** What shows that HTML without a file is a project's page, and not a notice of maintenance. */
const EMPTY_PROJECT = /pypi:repository-version|links for/i;

/** Reads either form of a project's page, or with `isRoot` of the list of all. */
export function parsePage(bytes: Buffer, isRoot = false): Page {
  const text = bytes.toString();
  if (/^\s*</.test(text)) {
    const page = fromHtml(text);
    if (isRoot || page.files.length > 0 || EMPTY_PROJECT.test(text) || isBlank(text)) return page;
    throw notSimple();
  }
  const { files, projects, ...rest } = parseJsonObject(text) ?? {};
  if (!Array.isArray(files ?? projects)) throw notSimple();
  return {
    rest,
    files: objectsIn(files).filter(
      (file): file is ProjectFile => typeof file.filename === 'string' && typeof file.url === 'string',
    ),
    projects: objectsIn(projects).flatMap(({ name }) => (typeof name === 'string' ? name : [])),
  };
}

function notSimple(): LarderError {
  return new LarderError('UPSTREAM_FAILED', "The upstream's page is not one of Python's simple API");
}

function isBlank(html: string): boolean {
  return html.replace(/<[^<>]*>/g, '').trim() === '';
}

function fromHtml(html: string): Page {
  const page: Page = { rest: {}, files: [], projects: [] };
  let base: string | undefined;
  let anchor: { attributes: Partial<Record<string, string>>; text: string } | undefined;
  const parser = new Parser({
    onopentag(name, attributes) {
      if (name === 'base') base ??= attributes.href;
      if (name === 'a') anchor = { attributes, text: '' };
    },
    ontext(text) {
      if (anchor) anchor.text += text;
    },
    onclosetag(name) {
      if (name !== 'a' || !anchor) return;
      const file = fileOf(anchor.attributes, base);
      if (file) page.files.push(file);
      else if (anchor.attributes.href) page.projects.push(anchor.text.trim().replace(/\/$/, ''));
      anchor = undefined;
    },
  });
  parser.end(html);
  return page;
}

function fileOf(
  attributes: Partial<Record<string, string>>,
  base: string | undefined,
): ProjectFile | undefined {
  const [href = '', fragment] = (attributes.href ?? '').trim().split('#');
  // Installers take the name from the link, not from its text.
  const filename = decode(href.split('?')[0]?.split('/').at(-1) ?? '');
  if (!/\.(?:whl|egg|zip|tar|t[gbx]z|gz|bz2|xz|zst|exe|msi|rpm)$/i.test(filename)) return undefined;
  const metadata = attributes['data-core-metadata'] ?? attributes['data-dist-info-metadata'];
  const yanked = attributes['data-yanked'];
  return {
    filename,
    url: base === undefined ? href : resolveAgainst(base, href),
    hashes: hashesOf(fragment) ?? {},
    'requires-python': attributes['data-requires-python'],
    'core-metadata': metadata === undefined ? undefined : (hashesOf(metadata) ?? metadata !== 'false'),
    yanked: yanked === '' || yanked,
    'upload-time': attributes['data-upload-time'],
    provenance: attributes['data-provenance'],
  };
}

/** A `<base>` may be relative itself, and the page's own address is not known here. */
function resolveAgainst(base: string, href: string): string {
  if (URL.canParse(base)) return URL.parse(href, base)?.href ?? href;
  return URL.canParse(href) || href.startsWith('/') ? href : base.replace(/[^/]*$/, '') + href;
}

function hashesOf(text = ''): Record<string, string> | undefined {
  const [, algorithm, hex] = /^(\w+)=([0-9a-f]+)$/i.exec(text) ?? [];
  return algorithm && hex && algorithm !== 'egg' ? { [algorithm]: hex } : undefined;
}

function decode(text: string): string {
  try {
    return decodeURIComponent(text);
  } catch {
    return text;
  }
}
