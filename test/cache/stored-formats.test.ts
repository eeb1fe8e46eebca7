import t from 'tap';

import { packEntry, unpackEntry } from '#src/cache/entry-file.js';
import { Checkpoint } from '#src/cache/purges/checkpoint.js';
import { objectOf } from '#src/cache/shared/names.js';
import { keyOf } from '#src/cache/store.js';
import { loadSettings } from '#src/config/load.js';
import { rightsizeParser } from '#src/dialects/rightsize.js';
import { compileRules } from '#src/dialects/rules.js';
import { negotiate } from '#src/plan/negotiation.js';
import { makePlan, planKey } from '#src/plan/plan.js';
import { resolveRequest } from '#src/plan/resolved-request.js';
import { SourceRouter } from '#src/sources/source-router.js';
import { Visitor } from '#src/visitor/visitor.js';

import { folderOf } from '../support/server.js';

// Caches of format version 1 are on users' disks and in their buckets. If one of these values must change, that is a new version.

await t.test('an entry', (t) => {
  const key = keyOf({ id: 'ab', path: 'café.jpg' }, 'source');
  const entry = { meta: { stage: 'draft' }, body: Buffer.from('body') };
  const stored = Buffer.from(
    'UlNaMeEsdY0AAAA+eyJpZCI6ImFiLXNvdXJjZSIsInBhdGgiOiJjYWbDqS5qcGciLCJtZXRhIjp7InN0YWdlIjoiZHJhZnQifX1ib2R5',
    'base64',
  );
  t.same(unpackEntry(key, stored), entry);
  t.same(Buffer.concat(packEntry(key, entry)), stored);
  t.end();
});

await t.test("a source's id and a plan's key", async (t) => {
  const rules = compileRules(loadSettings({ overrides: { sources: 'http://127.0.0.1:9/media' } }));
  const sources = await SourceRouter.open(rules.settings);
  t.teardown(() => sources.close());
  t.equal(sources.locate('a/b.jpg').id, 'aa8080da482a114c6ba72e897fa693af');

  const request = rightsizeParser(rules)('/a.jpg?w=200&ar=1&flip=1');
  const resolved = resolveRequest(
    request,
    negotiate(request.options, new Visitor({ accept: 'image/avif,image/webp' }), rules),
    rules,
  );
  const info = {
    type: 'jpeg',
    bytes: 1,
    width: 800,
    height: 400,
    alpha: false,
    frames: 1,
    graphic: false,
  } as const;
  t.equal(
    planKey(makePlan(resolved, info, rules.settings)),
    '{"animated":false,"encoding":{"candidates":["webp","avif","jpeg"],"format":"webp","graphic":false,"target":70},"kind":"render","sourceWillDo":false,"steps":{"flip":true,"layout":{"scaled":{"height":200,"width":400},"window":{"height":200,"left":100,"top":0,"width":200}}}}',
  );
});

await t.test('names in the shared store', (t) => {
  t.equal(
    objectOf(keyOf({ id: 'ab', path: 'shop/.new/café 1.jpg' }, 'cd', 'ef')),
    'v1/shop/=2enew/caf=c3=a9=201.jpg/ab/ef/cd',
  );
  t.equal(
    objectOf(keyOf({ id: 'ab', path: 'https://h/a_b.jpg?c=d' }, 'source')),
    'v1/https=3a/=2fh/a_b.jpg/ab/source',
  );
  t.end();
});

await t.test("a node's place in the purge stream", async (t) => {
  const folder = folderOf({ 'v1/purges.json': '{"position":"1700000000000-1","era":5}' });
  t.same(await new Checkpoint(folder).read(), { position: '1700000000000-1', era: 5 });
});
