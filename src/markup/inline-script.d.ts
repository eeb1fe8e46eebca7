/** browser/inline.ts, minified. The build writes this module. */
export const INLINE_SCRIPT: string;
