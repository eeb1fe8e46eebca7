import { codeOf, messageOf, Problem } from '../errors.js';

/** What was being worked on: a source's header, its pixels, or pixels that were made here. */
export type Stage = 'header' | 'decoding' | 'processing';

/** What the language throws. Decoders report damage with a plain Error, a string or a WebAssembly trap. */
const BUGS = [TypeError, RangeError, ReferenceError, SyntaxError];

/** How sharp refuses an argument. */
const BAD_ARGUMENT = /^Expected .+ but received /;

/** The codes of a read past the end of a Buffer. */
const PAST_THE_END = ['ERR_OUT_OF_RANGE', 'ERR_BUFFER_OUT_OF_BOUNDS'];

/** The native libraries have no codes for running out of memory or threads, only words. A read from memory is of a damaged profile. */
const EXHAUSTED =
  /out.of.memory|(insufficient|not enough) memory|(?<!read from )memory (allocation )?error|bad_alloc|\bOOM\b|alloc(ation)? fail|(failed to|unable to|cannot|can't|could not) ((re)?alloc|enlarge memory|create thread)|no space for|error creating thread|resource temporarily unavailable/i;

/** libheif and libtiff use the same words for a file that asks for more than they allow. */
const OVER_A_LIMIT = /security limit|exceeds? .*(limit|maximum)|beyond the .*limit/i;

function isFilesFault(error: unknown, stage: Stage): boolean {
  if (stage === 'processing') return false;
  const code = codeOf(error);
  // Only Node's own errors have codes, such as that of a worker that ran out of memory.
  if (code !== undefined) return stage === 'header' && PAST_THE_END.includes(code);
  const message = messageOf(error);
  if (BUGS.some((bug) => error instanceof bug) || BAD_ARGUMENT.test(message)) return false;
  return !EXHAUSTED.test(message) || OVER_A_LIMIT.test(message);
}

/** Tells a damaged file, which is a 422, from a bug or a lack of memory, which is a 500. */
export function problemOf(error: unknown, stage: Stage): Problem {
  return Problem.from(error, isFilesFault(error, stage) ? 'undecodable' : 'internal');
}

/** Runs a stage, and turns whatever it throws into a Problem. */
export async function during<T>(stage: Stage, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw problemOf(error, stage);
  }
}
