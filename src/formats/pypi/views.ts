/** The documents that are made from a page of the simple API. For a large one this runs on another thread. */
import { type Digest, parseDigest } from '../../common/digest.js';
import { isJsonObject, jsonBytes, type JsonObject, objectAt } from '../../common/json.js';
import type { Transform } from '../../common/offload.js';
import { isWithheld } from '../../common/quarantine.js';
import { tableRow, type TableRow } from '../table-row.js';
import { escapeXml } from '../xml.js';
import { normalise, versionOf } from './names.js';
import { type Page, parsePage, type ProjectFile } from './parse-page.js';

export type View =
  /** `root` is the relative way from the page to the repository's root. Without `project`, it is the list of all. */
  | { kind: 'html' | 'json'; project: string | undefined; root: string }
  /** The file table, by file name. */
  | { kind: 'files'; project: string | undefined };

export const transform: Transform<View> = ([bytes = Buffer.alloc(0)], view, [quarantine]) => {
  const page = parsePage(bytes, view.project === undefined);
  if (view.kind === 'files') return jsonBytes(Object.fromEntries(page.files.flatMap(rowsOf)));
  const { kind, project, root } = view;
  const meta = { 'api-version': '1.0', ...objectAt(page.rest, 'meta') };
  if (project === undefined) {
    const names = page.projects.filter(normalise);
    if (kind === 'json') return jsonBytes({ meta, projects: names.map((name) => ({ name })) });
    return html(
      'Simple index',
      names.map((name) => anchor(name, { href: `${root}simple/${normalise(name) ?? ''}/` })),
    );
  }
  const allowed = page.files.filter((file) => !isWithheld(quarantine, project, file['upload-time']));
  const files = allowed.map((file) => pointingHere(file, `${root}files/${project}/`));
  if (kind === 'html')
    return html(
      `Links for ${project}`,
      files.map((file) => anchor(file.filename, attributesOf(file))),
    );
  return jsonBytes({ ...page.rest, meta, name: project, files, versions: versionsLeft(page, allowed) });
};

function metadataOf(file: ProjectFile): unknown {
  return file['core-metadata'] ?? file['dist-info-metadata'] ?? file['data-dist-info-metadata'];
}

function digestOf(hashes: unknown): Digest | undefined {
  const find = (algorithm: string) =>
    isJsonObject(hashes) ? parseDigest(`${algorithm}:${String(hashes[algorithm])}`.toLowerCase()) : undefined;
  return find('sha256') ?? find('sha512');
}

function rowsOf(file: ProjectFile): [string, TableRow][] {
  const url = file.url.replace(/#.*/, '');
  const row = (suffix: string, hashes: unknown): [string, TableRow] => [
    file.filename + suffix,
    tableRow(url.replace(/\?|$/, `${suffix}$&`), digestOf(hashes), file['upload-time']),
  ];
  return [row('', file.hashes), ...(metadataOf(file) ? [row('.metadata', metadataOf(file))] : [])];
}

/** Detached signatures are not served, so none is announced. */
function pointingHere(file: ProjectFile, folder: string): ProjectFile {
  return {
    ...file,
    url: folder + encodeURIComponent(file.filename.toWellFormed()),
    'core-metadata': metadataOf(file),
    'gpg-sig': undefined,
  };
}

/** A version all of whose files are withheld goes too. */
function versionsLeft({ rest, files }: Page, allowed: ProjectFile[]): unknown {
  if (!Array.isArray(rest.versions) || allowed.length === files.length) return rest.versions;
  const versionsOf = (list: ProjectFile[]) =>
    new Set<unknown>(list.map(({ filename }) => versionOf(filename)));
  const [all, left] = [versionsOf(files), versionsOf(allowed)];
  return rest.versions.filter((version) => left.has(version) || !all.has(version));
}

function hashText(hashes: unknown): string | undefined {
  const entries = Object.entries(isJsonObject(hashes) ? hashes : {});
  return (entries.find(([algorithm]) => algorithm === 'sha256') ?? entries[0])?.join('=');
}

function attributesOf(file: ProjectFile): JsonObject {
  const hash = hashText(file.hashes);
  const metadata = metadataOf(file) ? (hashText(metadataOf(file)) ?? 'true') : undefined;
  return {
    href: hash ? `${file.url}#${hash}` : file.url,
    'data-requires-python': file['requires-python'],
    'data-core-metadata': metadata,
    'data-dist-info-metadata': metadata,
    'data-yanked': file.yanked === true ? '' : file.yanked,
    'data-upload-time': file['upload-time'],
    'data-provenance': file.provenance,
  };
}

function anchor(text: string, attributes: JsonObject): string {
  const written = Object.entries(attributes).map(([name, value]) =>
    typeof value === 'string' ? ` ${name}="${escapeXml(value)}"` : '',
  );
  return `<a${written.join('')}>${escapeXml(text)}</a><br>`;
}

function html(title: string, anchors: string[]): Buffer {
  const head = `<meta charset="utf-8"><meta name="pypi:repository-version" content="1.0"><title>${escapeXml(title)}</title>`;
  return Buffer.from(
    `<!DOCTYPE html>\n<html><head>${head}</head><body>\n${anchors.join('\n')}\n</body></html>\n`,
  );
}
