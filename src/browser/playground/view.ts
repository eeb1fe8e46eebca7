import { fileSize } from '../../file-size.js';
import { type Description, type Result, type Screen, urlOf } from './requests.js';
import type { Setup } from './setup.js';
import { formatName, howItCame, markupForms, whyThisFormat, whyThisWidth } from './words.js';

export function element<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`The page has no #${id}`);
  return found;
}

function write(texts: Readonly<Record<string, string>>): void {
  for (const [id, text] of Object.entries(texts)) element(id, HTMLElement).textContent = text;
}

function radio(name: string, value: string, isChecked: boolean, content: Node | string): HTMLLabelElement {
  const label = document.createElement('label');
  label.append(
    Object.assign(document.createElement('input'), { type: 'radio', name, value, checked: isChecked }),
    content,
  );
  return label;
}

export function showImages(setup: Setup): void {
  const choices = setup.images.map((path, index) => {
    const src = urlOf(setup, path, { w: 160 });
    const thumbnail = Object.assign(new Image(), { loading: 'lazy', src, alt: path, title: path });
    return radio('image', path, index === 0, thumbnail);
  });
  element('images', HTMLElement).replaceChildren(...choices);
}

export function showSource(setup: Setup, path: string, source: Description): void {
  // At full size and in its own format, a source is sent as it is.
  const lossless = source.format === 'jpeg' ? ({ f: 'jpeg', q: 100 } as const) : ({ f: 'png' } as const);
  element('before', HTMLImageElement).src = urlOf(setup, path, {
    w: Math.min(source.width, 8192),
    ...lossless,
  });
  element('compare', HTMLElement).classList.toggle('alpha', source.alpha);
  write({ 'before-label': `Source · ${source.width} px · ${fileSize(source.bytes)}` });

  const forms = Object.entries(markupForms(setup, path, source));
  const tabs = element('forms', HTMLElement);
  const chosen = Math.max(
    0,
    [...tabs.querySelectorAll('input')].findIndex(({ checked }) => checked),
  );
  tabs.replaceChildren(...forms.map(([name, html], index) => radio('form', html, index === chosen, name)));
  showMarkup();
}

export function showMarkup(): void {
  const html = element('forms', HTMLElement).querySelector<HTMLInputElement>(':checked')?.value ?? '';
  write({ markup: html, 'markup-size': `${new Blob([html]).size} bytes`, copy: 'Copy' });
}

function showLadder({ breakpoints }: Setup, width: number, source: Description): void {
  const steps = breakpoints.map((step) => {
    const className = step === width ? 'chosen' : step > source.width ? 'unused' : '';
    return Object.assign(document.createElement('li'), { textContent: String(step), className });
  });
  element('ladder', HTMLElement).replaceChildren(...steps);
}

/** `draft` is the answer that this one replaced, if the page saw it. */
export async function showResult(
  setup: Setup,
  screen: Screen,
  source: Description,
  result: Result,
  draft?: Result,
): Promise<void> {
  const after = element('after', HTMLImageElement);
  URL.revokeObjectURL(after.src);
  after.src = URL.createObjectURL(result.blob);
  await after.decode();

  const { size } = result.blob;
  const saved = 100 * (1 - size / source.bytes);
  const stage = result.stage + (result.score === undefined ? '' : ` · score ${result.score}`);
  write({
    width: `${after.naturalWidth} px`,
    format: formatName(result.format),
    bytes: fileSize(size),
    saved: `${saved.toFixed(saved > 90 ? 1 : 0)}%`,
    stage,
    journey: draft ? `was a ${fileSize(draft.blob.size)} ${formatName(draft.format)} draft` : '',
    'after-label': `Sent · ${after.naturalWidth} px · ${fileSize(size)}`,
    'why-width': whyThisWidth(setup, screen, source, result, after.naturalWidth),
    'why-format': whyThisFormat(setup, result),
    'why-tier': howItCame(result),
    error: '',
  });
  element('stage', HTMLElement).className = result.stage;
  showLadder(setup, after.naturalWidth, source);
}

export function showError(error: unknown): void {
  write({ error: error instanceof Error ? error.message : String(error) });
}
