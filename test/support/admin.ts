import { send } from './server.js';

export const TOKEN = 'hunter2';
export const ADMIN = { authorization: `Bearer ${TOKEN}` };

export function purge({ origin }: { origin: string }, path: string) {
  return send(origin, `/admin/cache/${path}`, ADMIN, 'DELETE');
}

/** The sum of the samples whose name and labels start with this, after "rightsize_". */
export async function metric({ origin }: { origin: string }, start: string, prefix = '') {
  const lines = (await send(origin, `${prefix}/metrics`, ADMIN)).body.toString().split('\n');
  if (!lines.some((line) => line.startsWith(`# TYPE rightsize_${start.replace(/{.*/, '')}`)))
    throw new Error(`There is no metric ${start}`);
  const samples = lines.filter((line) => line.startsWith(`rightsize_${start}`));
  return samples.reduce((sum, line) => sum + Number(line.split(' ').at(-1)), 0);
}
