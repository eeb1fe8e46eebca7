import { formatName } from '../words.js';
import { fileSize } from '../../file-size.js';
import { element, write } from '../dom.js';
import { type Form, formsOf } from './forms.js';
import { type Result, type Screen, type Source, urlOf } from './requests.js';
import type { Setup } from './setup.js';
import { howItCame, saving, whatIsLearned, whyThisFormat, whyThisWidth } from './words.js';

const FIGURES = ['width', 'format', 'bytes', 'saved'];
const WORDS = [
  'stage',
  'journey',
  'before-label',
  'after-label',
  'why-width',
  'why-format',
  'why-tier',
  'why-learned',
];

const compare = element('compare', HTMLElement);
const tabs = element('forms', HTMLElement);
let forms: readonly Form[] = [];
let chosenForm = '';

function radio(name: string, value: string, isChecked: boolean, content: Node | string): HTMLLabelElement {
  const label = document.createElement('label');
  label.append(
    Object.assign(document.createElement('input'), { type: 'radio', name, value, checked: isChecked }),
    content,
  );
  return label;
}

export function showSetup(setup: Setup): void {
  const choices = setup.images.map((path, index) => {
    const src = urlOf(setup, path, { w: 160 });
    const thumbnail = Object.assign(new Image(), { loading: 'lazy', src, alt: path, title: path });
    return radio('image', path, index === 0, thumbnail);
  });
  element('images', HTMLElement).replaceChildren(...choices);
  Object.assign(element('dashboard', HTMLAnchorElement), { href: setup.dashboard, hidden: false });
}

export function showForm(name = chosenForm): void {
  chosenForm = name;
  const { text = '', note = '' } = forms.find((form) => form.name === name) ?? forms[0] ?? {};
  write({
    markup: text,
    'markup-note': note,
    'markup-size': text && `${new Blob([text]).size} bytes`,
    copy: 'Copy',
  });
  element('copy', HTMLButtonElement).disabled = text === '';
}

function showForms(offered: readonly Form[]): void {
  if (JSON.stringify(offered) === JSON.stringify(forms)) return;
  forms = offered;
  const chosen = Math.max(
    0,
    forms.findIndex(({ name }) => name === chosenForm),
  );
  tabs.replaceChildren(...forms.map(({ name }, index) => radio('form', name, index === chosen, name)));
  showForm();
}

/** Takes away all that is about the last answer, and says `status` in the image's place. */
export function clearResult(status: string): void {
  compare.classList.add('loading');
  write({
    ...Object.fromEntries([
      ...FIGURES.map((id) => [id, '–'] as const),
      ...WORDS.map((id) => [id, ''] as const),
    ]),
    'compare-status': status,
  });
  element('saved', HTMLElement).className = '';
  element('ladder', HTMLElement).replaceChildren();
  showForms([]);
}

/** The source's own file, or a lossless copy where that is refused or the browser cannot show it. */
export async function loadSource(setup: Setup, { path, width, alpha }: Source): Promise<void> {
  const before = element('before', HTMLImageElement);
  compare.classList.toggle('alpha', alpha);
  for (const options of [{ f: 'original' }, { f: 'png', w: Math.min(width, 4096) }] as const) {
    before.src = urlOf(setup, path, options);
    if (
      await before.decode().then(
        () => true,
        () => before.naturalWidth > 0,
      )
    )
      return;
  }
}

function showLadder({ breakpoints }: Setup, width: number, source: Source): void {
  const steps = breakpoints.map((step) => {
    const className = step === width ? 'chosen' : step > source.width ? 'unused' : '';
    return Object.assign(document.createElement('li'), { textContent: String(step), className });
  });
  element('ladder', HTMLElement).replaceChildren(...steps);
}

/** Gives the file decoded, so that it and its figures can be shown in one step. */
export async function decoded({ blob }: Result): Promise<HTMLImageElement> {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(blob) });
  await image.decode().catch(() => {
    throw new Error(`This browser cannot show ${blob.type}.`);
  });
  return image;
}

/** `draft` is the answer that this one replaced, if the page saw it. */
export function showResult(
  setup: Setup,
  { screen, source, result }: { screen: Screen; source: Source; result: Result },
  image: HTMLImageElement,
  draft?: Result,
): void {
  const after = element('after', HTMLImageElement);
  URL.revokeObjectURL(after.src);
  after.replaceWith(Object.assign(image, { id: after.id, alt: after.alt }));

  const { size } = result.blob;
  const width = result.format === 'svg' ? source.width : image.naturalWidth;
  write({
    width: `${width} px`,
    format: formatName(result.format),
    bytes: fileSize(size),
    saved: saving(size, source.bytes),
    stage: result.stage + (result.score === undefined ? '' : ` · score ${result.score}`),
    journey: draft ? `was a ${fileSize(draft.blob.size)} ${formatName(draft.format)} ${draft.stage}` : '',
    'before-label': `Source · ${source.width} px · ${fileSize(source.bytes)}`,
    'after-label': `Sent · ${width} px · ${fileSize(size)}`,
    'why-width': whyThisWidth(setup, screen, source, result, width),
    'why-format': whyThisFormat(setup, result),
    'why-tier': howItCame(result),
    'why-learned': whatIsLearned(source),
    'compare-status': '',
  });
  compare.classList.remove('loading');
  element('saved', HTMLElement).className = size < source.bytes ? 'good' : size > source.bytes ? 'bad' : '';
  element('stage', HTMLElement).className = result.stage;
  showLadder(setup, width, source);
  showForms(formsOf(setup, { screen, source, result, width }, location.origin));
}
