import { getImage } from './api.js';
import { element, show, write } from '../dom.js';
import type { ImageRow } from './snapshot.js';
import { messageOf } from '../words.js';
import { fileSummary } from './words.js';

const dialog = element('compare-dialog', HTMLDialogElement);
const frame = element('compare', HTMLElement);
const split = element('split', HTMLInputElement);
const sides = { source: element('before', HTMLImageElement), sent: element('after', HTMLImageElement) };
let loading: AbortController | undefined;

function clear(): void {
  loading?.abort();
  for (const image of Object.values(sides)) {
    URL.revokeObjectURL(image.src);
    image.removeAttribute('src');
  }
}

/** An <img> cannot send the token, so the files are fetched. */
async function load({ id, sent, source = sent }: ImageRow, signal: AbortSignal): Promise<void> {
  const [before, after] = await Promise.all([getImage(id, 'source', signal), getImage(id, 'sent', signal)]);
  signal.throwIfAborted();
  sides.source.src = URL.createObjectURL(before);
  sides.sent.src = URL.createObjectURL(after);
  await Promise.all([sides.source.decode(), sides.sent.decode()]).catch(() => {
    throw new Error('This browser cannot show the image.');
  });
  // The server may convert an unchanged original so that this browser can show it, so its length may differ.
  const isOriginal = sent.type === source.type && sent.bytes === source.bytes;
  if (!isOriginal && after.size !== sent.bytes)
    throw new Error('Another file has just been sent. Open it again.');
  write({
    'before-label': `Source · ${source.width ?? ''} px\n${fileSummary(source)}`,
    'after-label': `Sent · ${sent.width ?? ''} px\n${fileSummary(sent)}`,
  });
  frame.classList.remove('loading');
  show({ 'compare-status': false });
}

function moveSplit(): void {
  frame.style.setProperty('--split', `${split.value}%`);
}

export function openCompare(image: ImageRow): void {
  clear();
  const { signal } = (loading = new AbortController());
  write({ 'compare-name': image.name, 'compare-status': 'Loading…', 'before-label': '', 'after-label': '' });
  show({ 'compare-status': true });
  frame.classList.add('loading');
  frame.style.aspectRatio = [image.sent.width, image.sent.height].join(' / ');
  split.value = '50';
  moveSplit();
  dialog.showModal();
  load(image, signal).catch((error: unknown) => {
    if (!signal.aborted) write({ 'compare-status': messageOf(error) });
  });
}

split.addEventListener('input', moveSplit);
dialog.addEventListener('close', () => {
  // The event comes a moment late, when the dialog may have been opened again.
  if (!dialog.open) clear();
});
element('compare-close', HTMLElement).addEventListener('click', () => {
  dialog.close();
});
