import { writeFileSync } from 'node:fs';

/** When memory runs out, Linux ends the process with the highest score, of at most 1000. The server's is 0. */
export function raiseOomScore(score: number): void {
  try {
    writeFileSync('/proc/self/oom_score_adj', String(score));
  } catch {
    // Other systems have no such choice.
  }
}
