import { askAs, describe, type Description, type Result, type Screen } from './requests.js';
import type { Setup } from './setup.js';
import { element, showError, showMarkup, showImages, showResult, showSource } from './view.js';

/** Long enough that dragging a slider does not queue a search for every width on the way. */
const POLL_MS = 900;
/** A busy machine may take many minutes over a final, so the page then asks less often, and does not give up. */
const SLOW_POLLS = { after: 100, ms: 5000 };

const controls = element('controls', HTMLFormElement);
const path = element('path', HTMLInputElement);
const viewport = element('viewport', HTMLInputElement);
const density = element('density', HTMLInputElement);
const split = element('split', HTMLInputElement);

const setup = (await (await fetch('playground.json')).json()) as Setup;
let source: { path: string; description: Description } | undefined;
let draft: Result | undefined;
let polls = 0;
let poll: number | undefined;
/** Requests share a cookie, so they go one at a time, and only the latest waits its turn. */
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
  const wanted = path.value;
  if (turn !== latest || wanted === '') return;
  if (source?.path !== wanted) {
    source = { path: wanted, description: await describe(setup, wanted) };
    showSource(setup, wanted, source.description);
  }
  const screen = currentScreen();
  const result = await askAs(setup, wanted, screen);
  const isDraft = result.stage === 'draft';
  if (!isDraft || !draft)
    await showResult(setup, screen, source.description, result, isDraft ? undefined : draft);
  if (!isDraft || turn !== latest) return;
  draft ??= result;
  if (setup.refines)
    poll = window.setTimeout(queue, ++polls < SLOW_POLLS.after ? POLL_MS : SLOW_POLLS.ms, turn);
}

function queue(turn: number): void {
  inProgress = inProgress.then(() => ask(turn)).catch(showError);
}

function update(): void {
  element('viewport-value', HTMLElement).textContent = `${viewport.value} px`;
  element('density-value', HTMLElement).textContent = `${density.value}×`;
  for (const device of controls.querySelectorAll<HTMLInputElement>('[name=device]')) {
    device.checked = device.value === `${viewport.value},${density.value}`;
  }
  clearTimeout(poll);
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
element('forms', HTMLElement).addEventListener('input', showMarkup);

async function copyMarkup(): Promise<void> {
  const code = element('markup', HTMLElement);
  // There is no clipboard on a plain HTTP host, so the text is also selected for copying by hand.
  getSelection()?.selectAllChildren(code);
  if (!isSecureContext) return;
  await navigator.clipboard.writeText(code.textContent);
  element('copy', HTMLElement).textContent = 'Copied';
}
element('copy', HTMLElement).addEventListener('click', () => void copyMarkup().catch(showError));

showImages(setup);
path.value = setup.images[0] ?? '';
if (path.value === '') showError('Type the path of an image in one of your sources.');
update();
