import { execFileSync } from 'node:child_process';
import { existsSync, readdirSync, readFileSync } from 'node:fs';

import { decodeResult } from '#src/imaging/pipeline/pixels.js';
import { prepareReference } from '#src/refine/metric/ssimulacra2.js';

import { type send, until } from './server.js';

type Get = (path: string, headers?: Record<string, string>) => ReturnType<typeof send>;

/** The refiner has the lowest priority, so while other tests fill the cores it gets about a hundredth of one. */
export const REFINING_SECONDS = 600;

/** Waits for something that takes the refiner's work. */
export function untilRefined<T>(attempt: () => Promise<T> | T, what = 'the refiner') {
  return until(attempt, what, REFINING_SECONDS);
}

/** Asks until the answer has been refined. */
export function finalOf(get: Get, path: string, headers: Record<string, string> = {}) {
  return untilRefined(async () => {
    const answer = await get(path, headers);
    return answer.headers['rightsize-variant']?.includes('score=') ? answer : undefined;
  }, `the final of ${path}`);
}

export async function scoreOf(reference: Buffer, candidate: Buffer) {
  return prepareReference(await decodeResult(reference))(await decodeResult(candidate));
}

/** A line for each process, as `ps` gives them. A slim Linux has no `ps`, and other systems no /proc. */
function processLines() {
  if (!existsSync('/proc/self/stat'))
    return execFileSync('ps', ['-A', '-o', 'pid=,ppid=,nice=,stat=,args='], { encoding: 'utf8' })
      .trim()
      .split('\n');
  return readdirSync('/proc')
    .filter(Number)
    .flatMap((pid) => {
      try {
        const fields = readFileSync(`/proc/${pid}/stat`, 'utf8')
          .replace(/^.*\) /s, '')
          .split(' ');
        return `${pid} ${fields[1]} ${fields[16]} ${fields[0]} ${readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ')}`;
      } catch {
        return [];
      }
    });
}

export function processes() {
  return processLines()
    .map((line) => {
      const [pid, parent, nice, state = '', ...command] = line.trim().split(/\s+/);
      return {
        pid: Number(pid),
        parent: Number(parent),
        nice: Number(nice),
        state,
        command: command.join(' '),
      };
    })
    .filter(({ state }) => !state.startsWith('Z'));
}

/** The refining process of the server with this id. */
export function refinerOf(server = process.pid) {
  return processes().find(
    ({ parent, command }) => parent === server && /rightsize-refine|refine\/child/.test(command),
  );
}
