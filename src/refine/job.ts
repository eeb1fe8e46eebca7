import type { Format } from '../formats.js';
import type { Subject } from '../imaging/render.js';

/** What a search found out about one encoder on one picture. It starts the search for the next width. */
export interface Lesson {
  /** The setting at which the quick encoder reaches `target`. */
  readonly quality: number;
  readonly target: number;
  /** How much higher a setting the thorough encoder needed. */
  readonly offset?: number;
}

export type Lessons = Readonly<Record<string, Lesson>>;

export interface Job {
  readonly subject: Subject;
  /** The draft competes too, unless it is the source's own bytes. */
  readonly draft?: { readonly body: Buffer; readonly format: Format };
  readonly lessons: Lessons;
  /** After this much CPU time the search settles for the best that it has. */
  readonly cpuSeconds: number;
  readonly memoryBytes: number;
}

export interface Outcome {
  /** Absent when the source's own bytes are the smallest. */
  readonly encoded?: { readonly body: Buffer; readonly format: Format };
  /** Absent for a picture that is too small to be measured. */
  readonly score?: number;
  readonly lessons: Lessons;
  readonly cpuMs: number;
}

export type Report = { readonly outcome: Outcome } | { readonly failure: string };
