/** What the server tells the playground about itself. */
export interface Setup {
  /** The prefix in the form that image URLs start with. */
  readonly prefix: string;
  readonly widthParam: string | false;
  /** Whether anyone's URL may name any width, format and quality. */
  readonly takesParameters: boolean;
  readonly cookie: string;
  readonly breakpoints: readonly number[];
  readonly maxDensity: number;
  readonly refines: boolean;
  readonly images: readonly string[];
  readonly dashboard: string;
  /** The CSS widths that pages draw the image in `?image=` at, if they have reported it. */
  readonly drawn?: readonly [least: number, most: number];
}
