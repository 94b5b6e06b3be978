/** The frame of the page: it polls the figures, and picks the view for the address and the caller. */
import type { Overview } from '../api-types.js';
import { ApiError, getOverview, signOut } from './api.js';
import { html } from './dom.js';
import { overviewView } from './overview.js';
import { button, problem, type View } from './parts.js';
import { missingView, repositoryView } from './repository.js';
import { signInView } from './sign-in.js';
import { messageOf } from './wording.js';

const POLL_INTERVAL = 2000;
const SIGN_IN_HINT = 'Use a name from auth.users in Larder’s config.';

const version = html('span', { class: 'quiet' });
const user = html('span', { class: 'quiet name' });
const enter = button('Sign in', () => askToSignIn(SIGN_IN_HINT), { hidden: '' });
const leave = button(
  'Sign out',
  () => {
    signOut();
    location.reload();
  },
  { hidden: '' },
);
const trouble = problem();
const stage = html('div');

let overview: Overview | undefined;
let shown: { key: string; view: View } | undefined;
let latestPoll = 0;
let timer: number | undefined;

/** A view is made anew only when its key changes, so that a poll loses nothing that was typed. */
function show(key: string, make: () => View): void {
  const previous = shown;
  if (shown?.key !== key) shown = { key, view: make() };
  const { view } = shown;
  if (overview) view.update?.(overview);
  if (shown === previous) return;
  document.querySelector('dialog')?.close();
  document.title = `${view.title} · Larder`;
  stage.replaceChildren(view.element);
  scrollTo(0, 0);
  const start = stage.querySelector<HTMLElement>('[autofocus]') ?? (previous && stage.querySelector('h1'));
  start?.focus({ preventScroll: true });
}

function render(): void {
  const figures = overview;
  if (!figures) return;
  const { name: caller, can_sign_in } = figures.caller;
  version.textContent = figures.version;
  user.textContent = caller;
  enter.hidden = caller !== null || !can_sign_in;
  leave.hidden = caller === null;
  const name = /^#\/repositories\/(.+)$/.exec(location.hash)?.[1];
  const repository = figures.repositories.find((each) => each.name === name);
  if (name === undefined) show('overview', overviewView);
  else if (!repository) show(`missing ${name}`, () => missingView(name, figures));
  else
    show(`repository ${name} ${repository.type} ${String(repository.may_purge)}`, () =>
      repositoryView(repository),
    );
}

function askToSignIn(reason: string): void {
  // Nothing is polled behind the form.
  latestPoll++;
  clearTimeout(timer);
  enter.hidden = leave.hidden = true;
  user.textContent = trouble.textContent = '';
  const resume = (): void => void poll();
  show('sign-in', () => signInView(reason, resume, overview && resume));
}

async function poll(): Promise<void> {
  clearTimeout(timer);
  const turn = ++latestPoll;
  const result = await getOverview().catch((error: unknown) => ({ error }));
  if (turn !== latestPoll) return;
  const isRefused = 'error' in result && result.error instanceof ApiError && result.error.status === 401;
  const hasExpired = (isRefused || ('caller' in result && result.caller.name === null)) && signOut();
  if (isRefused || hasExpired) {
    overview = 'error' in result ? undefined : result;
    askToSignIn(hasExpired ? 'Your session has ended. Sign in again.' : SIGN_IN_HINT);
    return;
  }
  let warning = '';
  if ('error' in result) warning = `${messageOf(result.error)} This page keeps trying.`;
  else {
    overview = result;
    if (!result.storage.is_up)
      warning = 'The store does not answer, so uploads fail. Larder’s log has the cause.';
    render();
  }
  // Setting the same text again would have a screen reader repeat it.
  if (trouble.textContent !== warning) trouble.textContent = warning;
  if (!document.hidden) timer = setTimeout(() => void poll(), POLL_INTERVAL);
}

const brand = html(
  'a',
  { class: 'brand', href: '#/' },
  html('img', { src: 'icon.svg', alt: '', width: 28, height: 28 }),
  'Larder',
  version,
);
document.body.append(
  html('header', {}, html('div', { class: 'row' }, brand, html('div', { class: 'row' }, user, enter, leave))),
  html('main', { class: 'stack' }, trouble, stage),
);
addEventListener('hashchange', () => {
  render();
  void poll();
});
document.addEventListener('visibilitychange', () => {
  if (!document.hidden && shown?.key !== 'sign-in') void poll();
});
void poll();
