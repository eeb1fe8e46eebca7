/** A plain photograph, for tests that plan without a real file. */
export const PHOTO_INFO = {
  type: 'jpeg',
  bytes: 1,
  width: 400,
  height: 300,
  alpha: false,
  frames: 1,
  graphic: false,
} as const;
