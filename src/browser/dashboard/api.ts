import { PAGE_HEADER, type Snapshot } from './snapshot.js';

const TOKEN_KEY = 'rightsize-admin-token';
const POLL_TIMEOUT_MS = 10_000;

/** The token is missing or wrong. If there is a `detail`, no token would help, and it says why. */
export class Unauthorized extends Error {
  constructor(readonly detail?: string) {
    super(detail ?? 'The admin token is missing or wrong.');
  }
}

function storedToken(): string | undefined {
  try {
    return sessionStorage.getItem(TOKEN_KEY) ?? undefined;
  } catch {
    return undefined;
  }
}

let token = storedToken();

export function hasToken(): boolean {
  return token !== undefined;
}

export function setToken(given: string | undefined): void {
  token = given;
  try {
    if (given === undefined) sessionStorage.removeItem(TOKEN_KEY);
    else sessionStorage.setItem(TOKEN_KEY, given);
  } catch {
    // Where storage is blocked, the token lasts until the page is loaded again.
  }
}

export function tokenHeader(): Record<string, string> {
  return token === undefined ? {} : { authorization: `Bearer ${token}` };
}

async function ask(path: string, init: RequestInit): Promise<Response> {
  // No header can hold such a token, so it cannot be the right one.
  if (token !== undefined && /[^ -\xff]/.test(token)) throw new Unauthorized();
  const headers = { [PAGE_HEADER]: '1', ...tokenHeader() };
  const response = await fetch(`dashboard/${path}`, { ...init, headers }).catch((cause: unknown) => {
    throw new Error('The server does not answer.', { cause });
  });
  if (response.ok) return response;
  const { title, detail } = (await response.json().catch(() => ({}))) as { title?: string; detail?: string };
  if (response.status === 401) throw new Unauthorized(detail);
  throw new Error(detail ?? `${title ?? `The server answered ${response.status}`}.`);
}

export async function getSnapshot(): Promise<Snapshot> {
  return (await (await ask('data', { signal: AbortSignal.timeout(POLL_TIMEOUT_MS) })).json()) as Snapshot;
}

export async function getImage(id: string, side: 'sent' | 'source', signal: AbortSignal): Promise<Blob> {
  return (await ask(`images/${id}/${side}`, { signal })).blob();
}

export async function purge(id: string): Promise<void> {
  await ask(`images/${id}`, { method: 'DELETE' });
}
