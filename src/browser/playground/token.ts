import { setToken, tokenHeader } from '../dashboard/api.js';

/** Fetches with the admin token, which it shares with the dashboard, and asks for that if the server wants it. */
export async function fetchAsAdmin(url: string): Promise<Response> {
  for (let question = 'Admin token'; ; question = 'That is not the admin token. Admin token') {
    const response = await fetch(url, { headers: tokenHeader() });
    if (response.status !== 401) return response;
    // An error with a `detail` means that no token would help.
    const { detail } = (await response.clone().json()) as { detail?: string };
    const given = detail === undefined ? prompt(question)?.trim() : undefined;
    // No header can hold other characters, so such a token cannot be the right one.
    setToken(given?.replace(/[^ -\xff]/g, '?'));
    if (given === undefined) return response;
  }
}
