import type { Overview } from '../api-types.js';
import { type Child, html } from './dom.js';

/** What the page shows for one address. `update` is called with each new set of figures. */
export interface View {
  title: string;
  element: HTMLElement;
  update?(overview: Overview): void;
}

/** A column's title, and the classes of its cells. */
export type Column = [title: Child, classes?: string];

export function heading(text: string): HTMLElement {
  return html('h1', { tabindex: -1 }, text);
}

/** Lets a long path wrap after its slashes, and not inside a word. */
export function wrappable(path: string): Child[] {
  return path.split(/(?<=\/)/).flatMap((part) => [part, html('wbr')]);
}

export function card(title: string, ...children: Child[]): HTMLElement {
  return html('section', { class: 'card', 'aria-label': title }, html('h2', {}, title), ...children);
}

export function empty(...children: Child[]): HTMLElement {
  return html('p', { class: 'empty' }, ...children);
}

/** It takes no room while it has no text. */
export function problem(text = ''): HTMLElement {
  return html('p', { class: 'notice bad', role: 'alert' }, text);
}

export function button(
  text: string,
  onClick: () => unknown,
  attributes: Record<string, string> = {},
): HTMLButtonElement {
  const element = html('button', { type: 'button', ...attributes }, text);
  element.addEventListener('click', () => void onClick());
  return element;
}

export function tableHead(columns: Column[]): HTMLElement {
  const cells = columns.map(([title, classes]) => html('th', { scope: 'col', class: classes }, title));
  return html('thead', {}, html('tr', {}, ...cells));
}

/** Each row's first cell is its header. */
export function table(columns: Column[], rows: Child[][][]): HTMLElement {
  const cell = (children: Child[], index: number): HTMLElement =>
    html(index === 0 ? 'th' : 'td', { class: columns[index]?.[1], scope: index === 0 && 'row' }, ...children);
  const bodies = rows.map((row) => html('tbody', {}, html('tr', {}, ...row.map(cell))));
  return html('table', { class: 'plain' }, tableHead(columns), ...bodies);
}

export function repositoryLink(name: string): HTMLElement {
  return html('a', { href: `#/repositories/${name}` }, name);
}
