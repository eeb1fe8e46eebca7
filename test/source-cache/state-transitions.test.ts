import t from 'tap';

import { Problem } from '#src/errors.js';
import {
  decide,
  NEVER,
  type SourceEvent,
  type SourceState,
  storedState,
  transition,
  waitMs,
} from '#src/source-cache/source-state.js';

const policy = { fresh: 60_000, staleWhileRevalidate: 0, staleIfError: 600_000 };
const problem = new Problem('not_found');
const known = { confirmedAt: 0, versions: ['1'], versionTriedAt: NEVER };
const withdrawn = { ...known, confirmedAt: NEVER, versions: [] };
const SINCE = 100_000;

const STATES = {
  fresh: { ...known, name: 'fresh' },
  stale: { ...known, name: 'stale' },
  revalidating: { ...known, name: 'revalidating', since: SINCE, isRetry: false },
  unreachable: { ...known, name: 'unreachable', since: SINCE, problem },
  refused: { ...withdrawn, name: 'refused', since: SINCE, problem },
  gone: { ...withdrawn, name: 'gone', since: SINCE, problem },
} satisfies Record<string, SourceState>;

const EVENTS: SourceEvent[] = [
  { type: 'tick' },
  { type: 'revalidate' },
  { type: 'outdated' },
  { type: 'confirmed' },
  { type: 'failed', fault: 'unreachable', problem },
  { type: 'failed', fault: 'refused', problem },
  { type: 'failed', fault: 'gone', problem },
];

await t.test('every state, on every event', (t) => {
  // A ! marks a state in which nothing may be served stale.
  // prettier-ignore
  const table = {
    //             tick          revalidate     outdated       confirmed    outage       refusal      404
    fresh:        'stale         revalidating   stale!         fresh        fresh        fresh        fresh',
    stale:        'stale         revalidating   stale!         stale        stale        stale        stale',
    revalidating: 'revalidating  revalidating   revalidating!  fresh        unreachable  refused!     gone!',
    unreachable:  'unreachable   revalidating   unreachable!   unreachable  unreachable  unreachable  unreachable',
    refused:      'refused!      revalidating!  refused!       refused!     refused!     refused!     refused!',
    gone:         'gone!         revalidating!  gone!          gone!        gone!        gone!        gone!',
  };
  for (const [name, state] of Object.entries(STATES)) {
    const found = EVENTS.map((event) => transition(state, event, SINCE, policy));
    t.same(
      found.map((next) => next.name + (next.confirmedAt === NEVER ? '!' : '')),
      table[state.name].split(/ +/),
      name,
    );
  }
  t.end();
});

await t.test('what a request does, by state, time and version', (t) => {
  const lenient = { ...policy, staleWhileRevalidate: 60_000 };
  const retried = transition(STATES.gone, { type: 'revalidate' }, SINCE, policy);
  const downAfterWithdrawal = transition(
    retried,
    { type: 'failed', fault: 'unreachable', problem },
    SINCE,
    policy,
  );
  const rows: [SourceState, number, string, { version?: string; rules?: typeof policy }?][] = [
    [STATES.fresh, 59_999, 'serve'],
    [STATES.fresh, 60_000, 'revalidate'],
    [STATES.fresh, -1, 'revalidate'],
    [STATES.fresh, 0, 'serve', { version: '1' }],
    [STATES.fresh, 0, 'revalidate', { version: '2' }],
    [{ ...STATES.fresh, versionTriedAt: 0 }, 999, 'serve', { version: '2' }],
    [{ ...STATES.fresh, versionTriedAt: 0 }, 1000, 'revalidate', { version: '2' }],
    [STATES.stale, 119_999, 'refresh', { rules: lenient }],
    [STATES.stale, 120_000, 'revalidate', { rules: lenient }],
    [STATES.stale, 61_000, 'revalidate', { rules: lenient, version: '2' }],
    [storedState(SINCE, SINCE, policy), SINCE, 'revalidate'],
    [STATES.revalidating, SINCE + 499, 'wait'],
    [STATES.revalidating, SINCE + 500, 'serve'],
    [STATES.revalidating, SINCE, 'serve', { rules: lenient }],
    [STATES.revalidating, SINCE + 4999, 'wait', { version: '2' }],
    [STATES.revalidating, SINCE + 5000, 'serve', { version: '2' }],
    [{ ...STATES.revalidating, isRetry: true }, SINCE + 500, 'serve', { version: '2' }],
    [STATES.revalidating, 660_000, 'wait'],
    [retried, SINCE + 10_000, 'wait', { rules: lenient }],
    [STATES.unreachable, SINCE + 4999, 'serve'],
    [STATES.unreachable, SINCE + 5000, 'revalidate'],
    [{ ...STATES.unreachable, since: 659_000 }, 659_999, 'serve'],
    [{ ...STATES.unreachable, since: 659_000 }, 660_000, 'fail'],
    [downAfterWithdrawal, SINCE, 'fail'],
    [STATES.refused, SINCE + 999, 'fail', { rules: lenient }],
    [STATES.refused, SINCE + 1000, 'revalidate', { rules: lenient }],
    [STATES.gone, SINCE + 999, 'fail'],
    [STATES.gone, SINCE, 'revalidate', { version: '2' }],
  ];
  for (const [state, now, action, { version, rules = policy } = {}] of rows)
    t.equal(decide(state, version, now, rules), action, `${state.name} at ${now}, v=${version ?? ''}`);
  t.same(
    [waitMs(STATES.revalidating, undefined, SINCE + 200, policy), waitMs(retried, undefined, SINCE, policy)],
    [300, Infinity],
  );
  t.end();
});

await t.test(
  'a version is confirmed only by a revalidation that it started, and only the last 16 are kept',
  (t) => {
    const run = (state: SourceState, ...events: SourceEvent[]) =>
      events.reduce((next, event) => transition(next, event, SINCE, policy), state);
    const confirming = (version: string): SourceEvent[] => [
      { type: 'revalidate', version },
      { type: 'confirmed' },
    ];
    t.same(run(STATES.fresh, ...confirming('2')).versions, ['2', '1']);
    t.same(run(STATES.revalidating, ...confirming('2')).versions, ['1']);
    t.same(
      run(STATES.fresh, { type: 'revalidate', version: '2' }, { type: 'outdated' }, { type: 'confirmed' })
        .versions,
      ['2'],
    );
    t.equal(
      run(STATES.fresh, ...Array.from({ length: 40 }, (_, index) => confirming(`v${index}`)).flat()).versions
        .length,
      16,
    );
    t.end();
  },
);
