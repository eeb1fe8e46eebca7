import { element, fill, make, show } from '../dom.js';
import type { ErrorRow, OriginRow, Snapshot } from './snapshot.js';
import { ago, counted, number } from './words.js';

const KINDS = { folder: 'Folder', http: 'Origin', s3: 'Bucket', remote: 'Remote host' } as const;
const STATES = {
  answered: ['Healthy', 'good'],
  refused: ['Refusing', 'waiting'],
  failed: ['Failing', 'bad'],
} as const;

function originItem({ kind, name, at, health }: OriginRow, now: number): HTMLElement {
  const [state, colour] = health ? STATES[health.latest] : ['Not asked yet', 'quiet'];
  const facts = [at === undefined ? KINDS[kind] : `${KINDS[kind]} at ${at}`];
  if (health) {
    const { answered, refused, failed } = health;
    facts.push(counted(answered + refused + failed, 'fetch', 'fetches'));
    if (refused > 0) facts.push(`${number(refused)} refused`);
    if (failed > 0) facts.push(`${number(failed)} failed`);
    facts.push(`asked ${ago(health.at, now)}`);
  }
  const item = make(
    'li',
    '',
    make('bdi', 'name', name),
    make('span', `badge ${colour}`, state),
    make('small', '', facts.join(' · ')),
  );
  const fault = health?.fault;
  if (fault)
    item.append(make('small', '', `${fault.reason}, ${ago(fault.at, now)}: `, make('bdi', '', fault.name)));
  return item;
}

function errorItem({ at, status, code, title, name, count }: ErrorRow, now: number): HTMLElement {
  const facts = [title, ...(count > 1 ? [`${number(count)} times`] : []), ago(at, now)];
  return make(
    'li',
    '',
    make('bdi', 'name', name),
    make('span', `badge ${status >= 500 ? 'bad' : 'quiet'}`, `${status} ${code}`),
    make('small', '', facts.join(' · ')),
  );
}

export function showHealth({ origins, errors, now }: Snapshot): void {
  fill(
    element('origins', HTMLElement),
    origins.map((origin) => originItem(origin, now)),
  );
  fill(
    element('errors', HTMLElement),
    errors.map((error) => errorItem(error, now)),
  );
  show({
    origins: origins.length > 0,
    'origins-empty': origins.length === 0,
    errors: errors.length > 0,
    'errors-empty': errors.length === 0,
  });
}
