// Counts the branches that an input takes. instrument.ts adds the calls.
export const SLOTS = 2 ** 20;
export const COUNTER = '__branch';

const counts = new Uint32Array(SLOTS);
/** For each branch, a bit for each power of two that its count has been near. */
const seen = new Uint8Array(SLOTS);
const taken: number[] = [];

Object.assign(globalThis, {
  [COUNTER]: (slot: number): void => {
    const count = counts[slot] ?? 0;
    if (count === 0) taken.push(slot);
    counts[slot] = count + 1;
  },
});

/** Whether any branch has been taken in a new way since the last call. */
export function takeNewCoverage(): boolean {
  let isNew = false;
  for (const slot of taken.splice(0)) {
    const [bit, known = 0] = [1 << Math.min(7, 31 - Math.clz32(counts[slot] ?? 1)), seen[slot]];
    isNew ||= (known & bit) === 0;
    [seen[slot], counts[slot]] = [known | bit, 0];
  }
  return isNew;
}

export function branchesReached(): number {
  return seen.reduce((sum, bits) => sum + Math.sign(bits), 0);
}
