// Fuzzes the project's own parsers: npm run fuzz -- [targets] [--seconds N | --runs N] [--seed N] [--replay FILE]
import { parseArgs } from 'node:util';

import { CORES } from '#src/cores.cjs';

import { supervise } from './supervisor.js';
import { TARGETS } from './target.js';

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    seconds: { type: 'string', default: '60' },
    runs: { type: 'string' },
    seed: { type: 'string', default: String(1 + (Date.now() % 1_000_000)) },
    replay: { type: 'string' },
  },
});
const [seconds, runs, seed] = [Number(values.seconds), Number(values.runs ?? 0), Number(values.seed)];
const waiting = positionals.length > 0 ? positionals : [...TARGETS];
if (waiting.some((name) => !TARGETS.includes(name)) || !(seconds > 0 && runs >= 0 && seed >= 1)) {
  console.error(`The targets are ${TARGETS.join(', ')}. --seconds, --runs and --seed take a number from 1.`);
  process.exit(2);
}

console.log(`Seed ${seed}`);
const outcomes: boolean[] = [];
await Promise.all(
  Array.from({ length: CORES }, async () => {
    for (let target = waiting.shift(); target; target = waiting.shift())
      outcomes.push(await supervise({ target, seconds, runs, seed, replay: values.replay }));
  }),
);
const failed = outcomes.filter((isClean) => !isClean).length;
console.log(`${outcomes.length - failed} passed, ${failed} failed`);
process.exitCode = failed > 0 ? 1 : 0;
