// A damaged file in the cache folder is passed over, and never read as something else.
import { deepEqual, ok } from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';

import { pino } from 'pino';

import { packEntry, pathOfEntry, unpackEntry } from '#src/cache/entry-file.js';
import { type Key, keyOf } from '#src/cache/store.js';
import { LayoutFile } from '#src/learning/layout-file.js';
import { summaryOf } from '#src/learning/learned-image.js';
import { SizeTable } from '#src/learning/size-table.js';
import { SlotTable } from '#src/learning/slot-table.js';
import { usualScreen } from '#src/learning/usual-screens.js';

import { filesIn, folderOf } from '../../test/support/server.js';
import { latin1, MAX_JUDGED_BYTES, type Target } from '../target.js';

const LEARNED = `
{"version":1,"position":"1700000000000-0","screens":[{"isPhone":true,"viewport":390,"density":3,"weight":2.5}]}
["a.jpg",[[0,11,13,15,390,120,29000000,1,100,0],[7,0,0,0,1440,65535,29000000,0,0,1]]]
["b.jpg",[[0,0,0,0,1440,300,29000000,0,0,0]]]
["b.jpg",[]]
{"source":"c.jpg","shape":0,"page":15,"use":"image","usedAt":29000000,"id":77,"file":{"width":900,"height":600,"isHeavy":false},"sizes":[[390,120,1,29000000,1,0]]}
{"host":5,"path":[[1,2],[3]],"rooms":[[[390,120,1,29000000,1,0],"c75"]],"followsWidth":false,"wholeVotes":0,"largestIn":[63],"lateIn":[]}
`;

const released = filesIn(join(import.meta.dirname, '../../test/fixtures/released/cache'))
  .filter(({ size }) => size < 4096)
  .map(({ path }) => {
    const [, id = '', name = ''] = /(\w{32})-([\w.]+)$/.exec(path) ?? [];
    return { key: keyOf({ id, path: '' }, name), file: readFileSync(path) };
  });
const folder = folderOf({ 'layout/v1.jsonl': '' });

/** The checksum, as docs/stored-formats.md gives it. */
function withChecksum(file: Buffer): Buffer {
  const mended = Buffer.from(file);
  if (file.length >= 8 && file[0] === 0x52) mended.writeUInt32BE(crc32(file.subarray(8)), 4);
  return mended;
}

function readAsEntry(file: Buffer): void {
  ok(['string', 'undefined'].includes(typeof pathOfEntry(file)), 'a path is not text');
  const { key } = released.find(({ key: { id } }) => file.includes(id)) ?? {};
  const entry = key && unpackEntry(key, file);
  if (entry) ok(withChecksum(file).equals(file), 'an entry with a wrong checksum is read');

  const text = file.toString('latin1', 0, MAX_JUDGED_BYTES);
  const own: Key = keyOf({ id: 'a', path: text }, 'b');
  const packed = Buffer.concat(packEntry(own, { meta: { text }, body: file }));
  deepEqual(
    [unpackEntry(own, packed), pathOfEntry(packed)],
    [{ meta: { text }, body: file }, text],
    'an entry is not read as it was written',
  );
}

async function readAsLearnedSizes(file: Buffer): Promise<void> {
  writeFileSync(join(folder, 'layout/v1.jsonl'), file.subarray(0, 4 * MAX_JUDGED_BYTES));
  const [table, slots] = [new SizeTable(1024 ** 2), new SlotTable(1024 ** 2)];
  const { screens = [] } =
    (await new LayoutFile(folder, table, slots, () => ({ screens: [] }), pino()).load()) ?? {};
  const usual = usualScreen(screens, true);
  ok(!usual || usual.viewport * usual.density > 0, 'the usual screen has no size');
  for (const image of table.all())
    ok(/^( [1-9]\d*:[1-9]\d*\??| \*)*$/.test(summaryOf(image, image.sizes)), 'a learned size is not a size');
  for (const { width, viewport } of slots.all().flatMap(({ rooms }) => rooms))
    ok(width * viewport > 0, "a slot's room is not a size");
}

export const target: Target = {
  seeds: [...released.map(({ file }) => file), latin1(LEARNED)],
  words: [
    'RSZ1',
    'RSZ2',
    'null',
    '"path":',
    '"__proto__":',
    '[',
    ']',
    '{',
    '}',
    '"',
    ',',
    '\n',
    '\\ud800',
    '1e999',
  ],
  repair: withChecksum,
  run: async (file) => {
    if (file[0] === 0x52) readAsEntry(file);
    else await readAsLearnedSizes(file);
  },
};
