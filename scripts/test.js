// Runs test files side by side: npm test -- [files]. They are written with tap, whose own runner takes longer to
// start a file than most of them take to run, so Node's runner reads their results.
import { readdirSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join, relative } from 'node:path';
import { run } from 'node:test';
import { inspect, stripVTControlCharacters } from 'node:util';

const MAX_AT_ONCE = 4;

/** These start other programs or wait on timers, so each gets a process of its own. The longest come first. */
const APART = [
  'browser',
  'cluster',
  'proxies',
  'admin',
  'refine-faults',
  'refine',
  'cli',
  'faults',
  'purge-stream',
  'shared-store',
  'playground',
].map((name) => `${name}.test.ts`);

const root = join(import.meta.dirname, '..');
const named = process.argv.slice(2);
const all = readdirSync(join(root, 'test')).filter((name) => name.endsWith('.test.ts'));
/** @param {string} name */
const inTests = (name) => join(root, 'test', name);
const files = named.length > 0 ? named : ['together.ts', ...APART].map(inTests);
const counts = { passed: 0, failed: 0, skipped: 0 };

// Each file inherits these.
process.execArgv.push('--import', 'tsx');
process.env.TEST_FILES = JSON.stringify(all.filter((name) => !APART.includes(name)).map(inTests));
process.env.TAP_TIMEOUT ??= '1200';
process.env.AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED = 'true';

/** @param {{ file?: string, line?: number, name: string }} test */
function placeOf({ file = '', line, name }) {
  return `${relative(root, file)}:${line ?? ''} ${name}`;
}

// One more than the cores, since tests spend much of their time waiting.
const results = run({ files, concurrency: Math.min(MAX_AT_ONCE, availableParallelism() + 1) });
results.on('test:pass', (test) => {
  const { skip, nesting, details } = test;
  if (skip) counts.skipped++;
  else if (details.type !== 'suite') counts.passed++;
  if (skip) console.log(`skip ${test.name}: ${String(skip)}`);
  else if (nesting === 0) console.log(`ok   ${placeOf(test)} (${(details.duration_ms / 1000).toFixed(1)} s)`);
});
results.on('test:fail', (test) => {
  const { error, type } = test.details;
  process.exitCode = 1;
  console.log(`FAIL ${placeOf(test)}`);
  if (type === 'suite' && /subtests? failed/.test(error.message)) return;
  counts.failed++;
  console.log(stripVTControlCharacters(inspect(error.cause, { depth: 4 })));
});
results.on('test:stderr', ({ message }) => process.stderr.write(message));
results.on('end', () => {
  console.log(`${counts.passed} passed, ${counts.failed} failed, ${counts.skipped} skipped`);
});
results.resume();
