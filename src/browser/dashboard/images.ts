import { openCompare } from './compare.js';
import { element, fill, make, meter, show, write } from '../dom.js';
import { confirmPurge } from './purge.js';
import type { ImageRow, Snapshot } from './snapshot.js';
import { byteCount, counted, drawnSize, fileSummary, pixelSize } from './words.js';

interface Row {
  readonly line: HTMLTableRowElement;
  readonly cells: readonly HTMLElement[];
  readonly why: HTMLElement;
  readonly compare: HTMLButtonElement;
  image: ImageRow;
}

const COLUMNS = ['Source', 'Drawn', 'Sent', 'Cost'];

/** More would push the origins and the errors far down the page. */
const FIRST_ROWS = 8;

let showsAll = false;

/** Rows outlast a poll, so that their buttons keep the focus. */
const rows = new Map<string, Row>();

function newRow(image: ImageRow): Row {
  const why = make('small', '');
  const name = Object.assign(make('th', '', make('bdi', 'name', image.name)), { scope: 'row' });
  const cells = COLUMNS.map((label) => {
    const cell = make('td', label.toLowerCase());
    cell.dataset.label = label;
    return cell;
  });
  const button = (label: string, act: (image: ImageRow) => void): HTMLButtonElement => {
    const made = Object.assign(make('button', '', label), {
      type: 'button',
      ariaLabel: `${label} ${image.name}`,
    });
    made.addEventListener('click', () => {
      act(row.image);
    });
    return made;
  };
  const compare = button('Compare', openCompare);
  const actions = make('td', 'actions', compare, button('Purge', confirmPurge));
  const line = make('tr', '', name, ...cells, actions, make('td', 'reason', why));
  const row: Row = { line, cells, why, compare, image };
  rows.set(image.id, row);
  return row;
}

function cellsOf(image: ImageRow, most: number, learns: boolean): HTMLElement[][] {
  const { source, drawn, sent, bytes, requests, isLowerBound } = image;
  const two = (first: string, ...second: (string | Node)[]): HTMLElement[] => [
    make('span', '', first),
    make('small', '', ...second),
  ];
  return [
    two(pixelSize(source ?? sent), fileSummary(source ?? sent)),
    two(drawnSize(image), drawn ? 'CSS width' : learns ? 'not reported' : 'not learning'),
    two(
      pixelSize(sent),
      fileSummary(sent),
      ...(sent.stage === 'draft' ? [' ', make('span', 'waiting', 'draft')] : []),
    ),
    [
      make('b', '', `${isLowerBound ? '≥ ' : ''}${byteCount(bytes)}`),
      make('small', '', counted(requests, 'request')),
      meter(bytes / most),
    ],
  ];
}

export function toggleAllImages(): void {
  showsAll = !showsAll;
}

export function showImages({ images: all, learns }: Snapshot): void {
  const images = showsAll ? all : all.slice(0, FIRST_ROWS);
  const body = element('rows', HTMLElement);
  const focused = document.activeElement;
  for (const [id, { line }] of rows) {
    if (images.some((image) => image.id === id)) continue;
    line.remove();
    rows.delete(id);
  }
  for (const [index, image] of images.entries()) {
    const row = rows.get(image.id) ?? newRow(image);
    row.image = image;
    row.compare.disabled = !image.source;
    if (row.why.textContent !== image.why) row.why.textContent = image.why;
    const contents = cellsOf(image, images[0]?.bytes ?? 1, learns);
    for (const [column, cell] of row.cells.entries()) fill(cell, contents[column] ?? []);
    if (body.children[index] !== row.line) body.insertBefore(row.line, body.children[index] ?? null);
  }
  // Moving a row takes the focus from it.
  if (focused instanceof HTMLElement && focused !== document.activeElement)
    focused.focus({ preventScroll: true });
  write({ more: showsAll ? 'Show fewer' : `Show all ${all.length}` });
  show({
    more: all.length > FIRST_ROWS,
    table: images.length > 0,
    'images-empty': images.length === 0,
    'learn-hint': images.length > 0 && !learns,
  });
}
