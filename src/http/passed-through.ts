/** Why a site's image is sent as the site gave it. */
export interface PassThroughReason {
  /** It completes "Left alone, because…". */
  readonly because: string;
  /** It holds for this visitor only, and the next may get a lighter image. */
  readonly isStandIn?: true;
}

/** What the counters need to know of such an image. */
export interface PassedThroughImage extends PassThroughReason {
  readonly source: string;
  readonly type: string;
  readonly bytes: number;
  readonly isReplacement: boolean;
}
