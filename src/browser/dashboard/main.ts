import { getSnapshot, hasToken, setToken, Unauthorized } from './api.js';
import { showChart } from './chart.js';
import { element, show, write } from '../dom.js';
import { showHealth } from './health.js';
import { showImages, toggleAllImages } from './images.js';
import type { Period, Snapshot } from './snapshot.js';
import { showTotals } from './totals.js';
import { messageOf } from '../words.js';

const POLL_MS = 2000;

const signIn = element('sign-in', HTMLFormElement);
const tokenInput = element('token', HTMLInputElement);
const periods = element('periods', HTMLElement);
let snapshot: Snapshot | undefined;
let timer: number | undefined;
let latest = 0;

function showPeriod(): void {
  const period = (periods.querySelector<HTMLInputElement>(':checked')?.value ?? 'minutes') as Period;
  if (snapshot) showChart(snapshot.history[period], period);
}

function showSnapshot(taken: Snapshot): void {
  snapshot = taken;
  show({ 'sign-in': false, figures: true, 'sign-out': hasToken() });
  write({ offline: '' });
  showTotals(taken);
  showPeriod();
  showImages(taken);
  showHealth(taken);
}

function askForToken({ detail }: Unauthorized): void {
  write({
    'token-error': hasToken() ? 'That is not the admin token.' : '',
    offline: detail ?? '',
    uptime: '',
  });
  setToken(undefined);
  for (const dialog of document.querySelectorAll('dialog')) dialog.close();
  show({ 'sign-in': detail === undefined, figures: false, 'sign-out': false });
  tokenInput.focus();
}

async function poll(): Promise<void> {
  clearTimeout(timer);
  const turn = ++latest;
  const result = await getSnapshot().catch((error: unknown) =>
    error instanceof Error ? error : new Error(messageOf(error)),
  );
  if (turn !== latest) return;
  if (result instanceof Unauthorized) {
    askForToken(result);
    return;
  }
  if (result instanceof Error) write({ offline: `${result.message} Trying again…` });
  else showSnapshot(result);
  if (!document.hidden) timer = window.setTimeout(() => void poll(), POLL_MS);
}

signIn.addEventListener('submit', (event) => {
  event.preventDefault();
  setToken(tokenInput.value.trim());
  signIn.reset();
  write({ 'token-error': '' });
  void poll();
});
element('sign-out', HTMLElement).addEventListener('click', () => {
  setToken(undefined);
  // A reload also clears the figures from the page.
  location.reload();
});
element('more', HTMLElement).addEventListener('click', () => {
  toggleAllImages();
  if (snapshot) showImages(snapshot);
});
periods.addEventListener('input', showPeriod);
document.addEventListener('visibilitychange', () => {
  if (!document.hidden && signIn.hidden) void poll();
});
void poll();
