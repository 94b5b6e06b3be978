import type { ContentItem, Contents, RepositorySummary } from '../api-types.js';
import { getContents } from './api.js';
import { html } from './dom.js';
import { button, type Column, empty, problem, tableHead, wrappable } from './parts.js';
import { askToPurge } from './purge.js';
import { bytes, dateTime, messageOf } from './wording.js';

const PAGE_SIZE = 50;
const TYPING_PAUSE = 250;
/** The server looks at a bounded number of objects for each request. After this many, the reader decides. */
const REQUESTS_PER_PAGE = 10;
const NOUNS: Record<string, [name: string, version: string] | undefined> = {
  docker: ['Image', 'Tag or digest'],
  npm: ['Package', 'Version'],
  pypi: ['Project', 'File'],
  helm: ['Chart', 'Version'],
  maven: ['Artifact', 'Version'],
};

async function fetchPage(
  repository: string,
  q: string,
  start: string | undefined,
  signal: AbortSignal,
): Promise<Contents> {
  const page: Contents = { items: [], next: null };
  for (let asked = 0; asked < REQUESTS_PER_PAGE; asked++) {
    const limit = String(PAGE_SIZE - page.items.length);
    const { items, next } = await getContents(repository, { q, limit, after: page.next ?? start }, signal);
    page.items.push(...items);
    page.next = next;
    if (next === null || page.items.length >= PAGE_SIZE) break;
  }
  return page;
}

/** Browses, searches and purges. `refresh` lists the current page again. */
export function contentsCard(repository: RepositorySummary): { element: HTMLElement; refresh(): void } {
  const search = html('input', { type: 'search', placeholder: 'Search by name', 'aria-label': 'Search' });
  const form = html('form', { role: 'search' }, search);
  const outcome = html('p', { class: 'notice', role: 'status', tabindex: -1 });
  const results = html('div', { class: 'stack' }, empty('Loading…'));
  const position = html('span', { class: 'quiet', role: 'status' });
  const previous = button('Previous', () => turn(cursors.slice(0, -1)));
  const following = button('Next', () => turn(next === null ? cursors : [...cursors, next]));
  const pager = html(
    'nav',
    { class: 'row', 'aria-label': 'Pages', hidden: true },
    previous,
    position,
    following,
  );
  const purgeAll = button('Purge all', () => purge(), { class: 'danger', hidden: '' });
  /** Where each page after the first starts, up to the one shown. */
  let cursors: string[] = [];
  let next: string | null = null;
  let isBare = false;
  let loading = new AbortController();
  let typing: number | undefined;

  function purge(name?: string): void {
    askToPurge(repository, name, (result) => {
      outcome.textContent = result;
      outcome.focus();
      void load(name === undefined ? [] : cursors);
    });
  }

  function whyEmpty(words: string): string {
    if (next !== null) return 'Nothing matches so far. Choose Next to search on.';
    if (cursors.length > 0) return 'There is nothing more.';
    if (words) return `Nothing matches “${words}”. Try fewer or shorter words.`;
    if (repository.type === 'local') return 'Nothing has been uploaded yet. Connect a client to upload.';
    return repository.upstream?.state === 'offline'
      ? 'Nothing is cached, and this remote is offline. Start it on a store that was filled with larder warm.'
      : 'Nothing is cached yet. Connect a client and pull something, or run larder warm.';
  }

  async function load(wanted: string[]): Promise<void> {
    loading.abort();
    const { signal } = (loading = new AbortController());
    const words = search.value.trim();
    results.ariaBusy = 'true';
    try {
      const page = await fetchPage(repository.name, words, wanted.at(-1), signal);
      [cursors, next] = [wanted, page.next];
      const hasItems = page.items.length > 0;
      isBare = !hasItems && !words && cursors.length === 0;
      results.replaceChildren(hasItems ? itemTable(repository, page.items, purge) : empty(whyEmpty(words)));
      position.textContent = `Page ${cursors.length + 1}`;
      previous.disabled = cursors.length === 0;
      following.disabled = next === null;
      pager.hidden = previous.disabled && following.disabled;
      purgeAll.hidden = !repository.may_purge || words !== '';
    } catch (error) {
      if (signal.aborted) return;
      results.replaceChildren(
        problem(messageOf(error)),
        html(
          'p',
          {},
          button('Try again', () => load(wanted)),
        ),
      );
    }
    results.ariaBusy = 'false';
  }

  async function turn(wanted: string[]): Promise<void> {
    outcome.textContent = '';
    await load(wanted);
    // A button that has just been disabled would drop the keyboard's place.
    if (previous.disabled !== following.disabled)
      (previous.disabled ? following : previous).focus({ preventScroll: true });
    form.scrollIntoView({ block: 'nearest' });
  }

  search.addEventListener('input', () => {
    outcome.textContent = '';
    clearTimeout(typing);
    typing = setTimeout(() => void load([]), TYPING_PAUSE);
  });
  form.addEventListener('submit', (event) => {
    event.preventDefault();
    clearTimeout(typing);
    void load([]);
  });
  void load([]);

  const head = html(
    'div',
    { class: 'row' },
    html('h2', {}, 'Contents'),
    html('div', { class: 'row tools' }, form, purgeAll),
  );
  return {
    element: html('section', { class: 'card', 'aria-label': 'Contents' }, head, outcome, results, pager),
    // Rows never move under the reader, but a first pull should show up by itself.
    refresh: () => void (isBare && load([])),
  };
}

/** One group of rows for each name, since a purge takes a name with all its versions. */
function itemTable(
  repository: RepositorySummary,
  items: ContentItem[],
  purge: (name: string) => void,
): HTMLElement {
  const [nameTitle, versionTitle] = NOUNS[repository.package] ?? ['Name', 'Version'];
  const hasVersions = items.some((item) => item.version !== null);
  const hasSizes = items.some((item) => item.size_bytes !== null);
  const columns: (Column | false)[] = [
    [nameTitle],
    hasVersions && [versionTitle],
    hasSizes && ['Size', 'number'],
    ['Stored', 'number wide'],
    repository.may_purge && [html('span', { class: 'unseen' }, 'Actions')],
  ];
  const rowOf = (
    { name, version, size_bytes, stored_at }: ContentItem,
    index: number,
    group: ContentItem[],
  ): HTMLElement => {
    const rowspan = group.length;
    const short = version?.replace(/^sha\d+:([0-9a-f]{12})[0-9a-f]+$/, '@$1');
    return html(
      'tr',
      {},
      index === 0 && html('th', { scope: 'rowgroup', rowspan, class: 'name' }, ...wrappable(name || '/')),
      hasVersions &&
        html(
          'td',
          {
            class: `version ${short === (version ?? undefined) ? 'name' : 'digest'}`,
            title: version ?? undefined,
          },
          short ?? 'metadata',
        ),
      hasSizes && html('td', { class: 'number' }, size_bytes === null ? '–' : bytes(size_bytes)),
      html('td', { class: 'number wide quiet' }, dateTime(stored_at)),
      index === 0 &&
        repository.may_purge &&
        html(
          'td',
          { rowspan, class: 'number last' },
          button('Purge', () => purge(name), { class: 'danger', 'aria-label': `Purge ${name || '/'}` }),
        ),
    );
  };
  const groups = [...new Set(items.map(({ name }) => name))].map((name) =>
    items.filter((item) => item.name === name),
  );
  return html(
    'table',
    {},
    tableHead(columns.filter((column) => column !== false)),
    ...groups.map((group) => html('tbody', {}, ...group.map(rowOf))),
  );
}
