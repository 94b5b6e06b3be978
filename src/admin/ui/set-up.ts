import type { SetUp } from '../api-types.js';
import { getSetUp } from './api.js';
import { html } from './dom.js';
import { button, card, problem, wrappable } from './parts.js';
import { messageOf } from './wording.js';

const FEEDBACK_TIME = 2500;

export function setUpCard(repository: string): HTMLElement {
  const element = card('Connect a client');
  getSetUp(repository).then(
    ({ steps }) => element.append(...steps.map(stepBox)),
    (error: unknown) => element.append(problem(`${messageOf(error)} Reload the page to try again.`)),
  );
  return element;
}

function stepBox({ title, text }: SetUp['steps'][number]): HTMLElement {
  const code = html('pre', {}, text);
  const copier = button(
    'Copy',
    async () => {
      copier.textContent = (await copy(code, text)) ? 'Copied' : 'Press Ctrl+C';
      setTimeout(() => (copier.textContent = 'Copy'), FEEDBACK_TIME);
    },
    { 'aria-live': 'polite' },
  );
  return html(
    'div',
    { class: 'step', role: 'group', 'aria-label': title },
    html('div', { class: 'row' }, html('h3', {}, ...wrappable(title)), copier),
    code,
  );
}

async function copy(element: HTMLElement, text: string): Promise<boolean> {
  try {
    await navigator.clipboard.writeText(text);
    return true;
  } catch {
    getSelection()?.selectAllChildren(element);
    // eslint-disable-next-line @typescript-eslint/no-deprecated -- plain HTTP has no navigator.clipboard
    return document.execCommand('copy');
  }
}
