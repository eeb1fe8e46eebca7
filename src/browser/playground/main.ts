import { messageOf } from '../words.js';
import { element, write } from '../dom.js';
import { askAs, describe, getSetup, type Result, type Screen, type Source, Unavailable } from './requests.js';
import type { Setup } from './setup.js';
import { clearResult, decoded, loadSource, showForm, showResult, showSetup } from './view.js';

/** Long enough that dragging a slider does not queue a search for every width on the way. */
const POLL_MS = 900;
/** A busy machine may take many minutes over a final, so the page then asks less often, and does not give up. */
const SLOW_POLLS = { after: 100, ms: 5000 };
const RETRY_MS = 2000;
/** An answer from the cache comes sooner than this, and replaces the last with no flicker. */
const LOADING_MS = 150;

const controls = element('controls', HTMLFormElement);
const path = element('path', HTMLInputElement);
const viewport = element('viewport', HTMLInputElement);
const density = element('density', HTMLInputElement);
const split = element('split', HTMLInputElement);

let setup: Setup | undefined;
let source: Source | undefined;
let draft: Result | undefined;
let polls = 0;
let poll: number | undefined;
let loading: number | undefined;
/** Requests share a cookie, so they go one at a time. Of those that are waiting, only the latest is sent. */
let inProgress = Promise.resolve();
let latest = 0;

function currentScreen(): Screen {
  const values = new FormData(controls);
  const accept = values.get('accept') as string;
  return {
    width: viewport.valueAsNumber,
    density: density.valueAsNumber,
    accept,
    savesData: values.has('save-data'),
  };
}

async function ask(turn: number): Promise<void> {
  const isLatest = (): boolean => turn === latest;
  if (!setup) {
    showSetup((setup = await getSetup()));
    path.value ||= setup.images[0] ?? '';
  }
  const wanted = path.value;
  if (!isLatest()) return;
  if (wanted === '') throw new Error('Type the path of an image in one of your sources.');
  const screen = currentScreen();
  const result = await askAs(setup, wanted, screen);
  if (source?.path !== wanted) await loadSource(setup, (source = await describe(setup, wanted)));
  // The source itself is sent while its draft is no lighter. With no score yet, a final may still follow.
  const isDraft =
    result.stage === 'draft' || (result.stage === 'original' && result.from !== 'url' && !result.score);
  const image = isDraft && draft ? undefined : await decoded(result);
  if (!isLatest()) return;
  clearTimeout(loading);
  write({ error: '' });
  if (image) showResult(setup, { screen, source, result }, image, isDraft ? undefined : draft);
  if (!isDraft) return;
  draft ??= result;
  if (setup.refines)
    poll = window.setTimeout(queue, ++polls < SLOW_POLLS.after ? POLL_MS : SLOW_POLLS.ms, turn);
}

function fail(turn: number, error: unknown): void {
  if (turn !== latest) return;
  const isPassing = error instanceof Unavailable;
  const message = messageOf(error);
  clearTimeout(loading);
  // The server may have restarted, with another source and no count of requests for the draft, so start afresh.
  source = draft = undefined;
  clearResult('No image');
  write({ error: isPassing ? `${message} Trying again…` : message });
  if (isPassing) poll = window.setTimeout(queue, RETRY_MS, turn);
}

function queue(turn: number): void {
  inProgress = inProgress
    .then(() => ask(turn))
    .catch((error: unknown) => {
      fail(turn, error);
    });
}

function update(): void {
  write({ 'viewport-value': `${viewport.value} px`, 'density-value': `${density.value}×` });
  for (const image of controls.querySelectorAll<HTMLInputElement>('[name=image]'))
    image.checked = image.value === path.value;
  for (const device of controls.querySelectorAll<HTMLInputElement>('[name=device]')) {
    device.checked = device.value === `${viewport.value},${density.value}`;
  }
  clearTimeout(poll);
  clearTimeout(loading);
  write({ error: '' });
  if (source?.path === path.value) loading = window.setTimeout(clearResult, LOADING_MS, 'Loading…');
  else clearResult('Loading…');
  draft = undefined;
  polls = 0;
  queue(++latest);
}

controls.addEventListener('input', ({ target }) => {
  if (!(target instanceof HTMLInputElement) || target === path) return;
  if (target.name === 'image') path.value = target.value;
  if (target.name === 'device') [viewport.value = '', density.value = ''] = target.value.split(',');
  update();
});
path.addEventListener('change', update);
controls.addEventListener('submit', (event) => {
  event.preventDefault();
});
split.addEventListener('input', () => {
  element('compare', HTMLElement).style.setProperty('--split', `${split.value}%`);
});
element('forms', HTMLElement).addEventListener('input', ({ target }) => {
  if (target instanceof HTMLInputElement) showForm(target.value);
});

element('copy', HTMLElement).addEventListener('click', () => {
  getSelection()?.selectAllChildren(element('markup', HTMLElement));
  // eslint-disable-next-line @typescript-eslint/no-deprecated -- a plain-HTTP host has no navigator.clipboard
  write({ copy: document.execCommand('copy') ? 'Copied' : 'Selected' });
});
// An editor that takes rich text would otherwise get the page's colours too.
element('markup', HTMLElement).addEventListener('copy', (event) => {
  event.clipboardData?.setData('text/plain', getSelection()?.toString() ?? '');
  event.preventDefault();
});

update();
