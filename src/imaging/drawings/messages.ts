import type { ProblemCode } from '../../errors.js';
import type { DescriptionPlan } from '../../plan/description.js';
import type { SourceImage } from '../pipeline/open.js';
import type { RenderInput } from '../pipeline/render.js';

export type Drawing = RenderInput | { readonly source: SourceImage; readonly plan: DescriptionPlan };

export type Drawn<Result> =
  | { readonly result: Result }
  | { readonly code: ProblemCode; readonly detail?: string; readonly cause: string };
