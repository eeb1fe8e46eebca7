import t from 'tap';

import { jpeg } from '../support/images.js';
import { folderOf, start } from '../support/server.js';

const sources = folderOf({ 'a.jpg': await jpeg(100, 50) });

await t.test(
  'a URL in use stays on the fast path, and an idle one is forgotten and still a hit',
  async (t) => {
    const { get, clock } = await start(t, { sources, cache: { revalidateAfter: '1d' } });
    // Only the ordinary path gives an answer an id.
    const pathOf = async (url: string) => {
      const { via, headers } = await get(url);
      return `${via ?? ''} ${headers['x-request-id'] ? 'ordinary' : 'fast'}`;
    };
    const [busy, idle] = ['/img/a.jpg?w=10', '/img/a.jpg?w=20'];
    await get(idle);
    await get(busy);
    t.equal(await pathOf(idle), 'memory fast');
    for (let minute = 0; minute < 6; minute++) {
      clock.skip(61);
      await get(`/img/a.jpg?w=${30 + minute}`);
      t.equal(await pathOf(busy), 'memory fast');
    }
    t.same([await pathOf(idle), await pathOf(idle)], ['memory ordinary', 'memory fast']);
  },
);
