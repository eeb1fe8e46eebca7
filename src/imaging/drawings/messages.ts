import type { ProblemCode } from '../../errors.js';
import type { DescriptionPlan } from '../../plan/description.js';
import type { SourceImage } from '../pipeline/open.js';
import type { RenderInput } from '../pipeline/render.js';

export interface Describing {
  readonly source: SourceImage;
  readonly plan: DescriptionPlan;
}

/** A source by itself is drawn for the face detector. */
export type Drawing = RenderInput | Describing | SourceImage;

export type Drawn<Result> =
  | { readonly result: Result }
  | { readonly code: ProblemCode; readonly detail?: string; readonly cause: string };
