import type { Format } from '../formats.js';
import type { RenderInput } from '../imaging/pipeline/render.js';

/** The first step makes a draft into a final. The second, for a final that is in demand, makes it smaller still. */
export type Step = 'first' | 'second';

/** What a search found out about one encoder on one image. It is the first guess for the image's next width. */
export interface FirstGuess {
  /** The setting at which the scouting effort reaches `target`. */
  readonly quality: number;
  readonly target: number;
  /** How much higher a setting the first step's own effort needed. */
  readonly offset?: number;
}

export type FirstGuesses = Readonly<Record<string, FirstGuess>>;

export interface Encoded {
  readonly body: Buffer;
  readonly format: Format;
  /** Absent for a draft, and for an image that is too small to be measured. */
  readonly score?: number;
  /** The setting of a lossy final. */
  readonly quality?: number;
}

export interface RefineJob {
  readonly input: RenderInput;
  readonly step: Step;
  /** What is served now competes too, unless it is the source's own bytes. */
  readonly served?: Encoded;
  readonly guesses: FirstGuesses;
  /** Names the source's bytes. */
  readonly revision: string;
  /** Whether more of this source's variants are waiting, so that its pixels are worth keeping. */
  readonly hasSiblings: boolean;
  /** After this much CPU time the search settles for the best that it has. */
  readonly cpuSeconds: number;
  readonly memoryBytes: number;
}

export interface Outcome {
  /** Absent when the source's own bytes are the smallest. */
  readonly encoded?: Encoded;
  readonly score?: number;
  /** Whether a second step could do better. */
  readonly hasNextStep: boolean;
  readonly guesses: FirstGuesses;
  readonly cpuMs: number;
}

export type JobMessage = { readonly outcome: Outcome } | { readonly failure: string };
