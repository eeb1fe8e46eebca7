import { type Dispatcher, request } from 'undici';

import { redactUrl } from '../config/secrets.js';
import { codeOf, messageOf, SettingsError } from '../errors.js';
import { serviceRoot } from '../url-root.js';
import { type SettingsFlags, settingsFrom } from './flags.js';
import { ownOrigin } from './own-origin.js';

export interface AdminFlags extends SettingsFlags {
  readonly url?: string;
  readonly forHost?: string;
}

/** Calls an admin route of the running server, which these settings describe unless `--url` names another. */
export async function callAdmin(
  flags: AdminFlags,
  method: 'POST' | 'DELETE',
  path: string,
  body?: object,
): Promise<Dispatcher.ResponseData['body']> {
  const settings = settingsFrom(undefined, flags);
  if (settings.adminToken === undefined) {
    throw new SettingsError(
      "adminToken: expected the server's token, in the settings file or RIGHTSIZE_ADMIN_TOKEN, found nothing",
    );
  }
  const origin = (flags.url ?? ownOrigin(settings)).replace(/\/$/, '');
  const headers = { authorization: `Bearer ${settings.adminToken}` };
  const query = flags.forHost === undefined ? '' : `?host=${encodeURIComponent(flags.forHost)}`;
  const send = async (): Promise<Dispatcher.ResponseData> =>
    request(origin + serviceRoot(settings) + path + query, {
      method,
      headers,
      body: body && JSON.stringify(body),
      headersTimeout: 0,
      bodyTimeout: 0,
    });
  const response = await send().catch((error: unknown) => {
    const reason = codeOf(error) === 'ECONNREFUSED' ? 'nothing is listening there' : messageOf(error);
    throw new SettingsError(`Cannot reach the server at ${redactUrl(origin)}: ${reason}`);
  });
  if (response.statusCode === 200) return response.body;
  const { title = '', detail } = (await response.body.json().catch(() => ({}))) as {
    title?: string;
    detail?: string;
  };
  const advice =
    response.statusCode === 404 && detail === undefined ? ' (or the server has no adminToken)' : '';
  throw new SettingsError(`The server answered ${response.statusCode}: ${detail ?? title}${advice}`);
}
