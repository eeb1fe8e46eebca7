import { imageUrl } from '../markup/url.js';
import { type AdminFlags, callAdmin } from './admin-client.js';

export async function purge(paths: readonly string[], flags: AdminFlags): Promise<void> {
  for (const path of paths) {
    const [, name = '', ending = ''] = /^(.*?)(\/?\*)?$/s.exec(path) ?? [];
    const route = imageUrl(name, { base: '/admin/cache' }) + (name === '' ? ending.replace('/', '') : ending);
    const { purged } = (await (await callAdmin(flags, 'DELETE', route)).json()) as { purged: string };
    console.log(`Purged ${JSON.stringify(purged)}`);
  }
}
