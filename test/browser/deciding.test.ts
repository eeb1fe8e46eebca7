import t from 'tap';

import { decide } from '#src/browser/layout/decision.js';

const view = { viewport: 400, density: 2, learns: true, maxWidth: 4096, steps: [800], seesHeaders: true };
const description = { full: 2000, learned: ['400:200'] };
const card = { description, isCached: false, pixels: 400, width: 200, pinch: 1 };

await t.test('what the script does about one use of an image', (t) => {
  const done = (sighting: object, settings = {}) => {
    const { asks, reports, isNews, wants } = decide({ ...card, ...sighting }, { ...view, ...settings });
    return [asks && 'asks', reports && isNews && 'reports', wants].filter(Boolean).join();
  };
  t.equal(done({}), '');
  t.equal(done({ width: 300 }), 'reports,608');
  t.equal(done({ width: 100 }), 'reports');
  t.equal(done({ width: 300, isCached: true }), 'asks,608', 'an old copy may tell of another page');
  t.equal(done({ pinch: 10 }), '2000', 'never more than the source has');
  t.same(
    [done({ pixels: 365 }), done({ pixels: 355 }), done({ pixels: 395, isMisplaced: true })],
    ['', '368', '432'],
  );
  t.equal(done({ description: { full: 2000, learned: ['400:200?'] } }), 'reports', 'a size that is disputed');
  t.equal(done({ description: { full: 2000, learned: ['*'] }, width: 100 }), '');
  t.same(
    [done({ description: undefined }), done({ description: undefined }, { seesHeaders: false })],
    ['', 'asks'],
  );
  const unknown = { description: undefined, width: 600 };
  t.same(
    [done(unknown, { learns: false }), done({ ...unknown, pixels: 800 }, { learns: false })],
    ['', 'asks'],
  );
  t.end();
});
