import { purge } from './api.js';
import { element, write } from '../dom.js';
import type { ImageRow } from './snapshot.js';
import { messageOf } from '../words.js';

const NOTICE_MS = 5000;

const dialog = element('purge-dialog', HTMLDialogElement);
const confirm = element('purge-confirm', HTMLButtonElement);
let isBusy = false;
let chosen: ImageRow | undefined;
let noticeTimer: number | undefined;

/** Rows change places as they are counted, so the image is named before anything is removed. */
export function confirmPurge(image: ImageRow): void {
  chosen = image;
  write({ 'purge-name': image.name, 'purge-error': '' });
  dialog.showModal();
}

/** Uses `aria-disabled`, since a button that is `disabled` would lose the focus. */
function setBusy(busy: boolean): void {
  isBusy = busy;
  Object.assign(confirm, { ariaDisabled: String(busy), textContent: busy ? 'Purging…' : 'Purge' });
}

async function purgeChosen(image: ImageRow): Promise<void> {
  await purge(image.id);
  if (chosen === image) dialog.close();
  write({ notice: `Purged ${image.name}` });
  clearTimeout(noticeTimer);
  noticeTimer = window.setTimeout(write, NOTICE_MS, { notice: '' });
}

confirm.addEventListener('click', () => {
  if (!chosen || isBusy || !dialog.open) return;
  setBusy(true);
  purgeChosen(chosen)
    .catch((error: unknown) => {
      write({ 'purge-error': messageOf(error) });
    })
    .finally(() => {
      setBusy(false);
    });
});
element('purge-cancel', HTMLElement).addEventListener('click', () => {
  dialog.close();
});
