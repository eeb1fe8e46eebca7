// What the server tells the dashboard's page. Times are milliseconds since 1970.

/** The page sends this header, which tells its requests from those of a link, a form or an image. */
export const PAGE_HEADER = 'rightsize-dashboard';

export type Period = 'minutes' | 'hour' | 'day';

export interface Series {
  readonly startsAt: number;
  readonly stepMs: number;
  readonly bytes: readonly (readonly [sent: number, sources: number])[];
}

export interface ImageFile {
  /** A site's image that passes through is not read, so its size is not known. */
  readonly width?: number;
  readonly height?: number;
  readonly type: string;
  readonly bytes: number;
}

export interface ImageRow {
  readonly id: string;
  readonly name: string;
  /** Absent for an image that passes through. */
  readonly source?: ImageFile;
  /** In CSS pixels. */
  readonly drawn?: readonly [least: number, most: number];
  /** The variant that has cost the most. */
  readonly sent: ImageFile & { readonly stage?: 'draft' | 'final' };
  readonly why: string;
  readonly requests: number;
  readonly bytes: number;
  /** The image may have been sent before the server began to count it, so the real figures may be higher. */
  readonly isLowerBound: boolean;
}

export interface OriginRow {
  readonly kind: 'folder' | 'http' | 's3' | 'remote';
  readonly name: string;
  /** The path that it is mounted at. */
  readonly at?: string;
  /** Absent until it has been asked for something. */
  readonly health?: {
    readonly answered: number;
    readonly refused: number;
    readonly failed: number;
    readonly latest: 'answered' | 'refused' | 'failed';
    readonly at: number;
    readonly fault?: { readonly at: number; readonly name: string; readonly reason: string };
  };
}

export interface ErrorRow {
  readonly at: number;
  readonly status: number;
  readonly code: string;
  readonly title: string;
  readonly name: string;
  readonly count: number;
}

export interface Snapshot {
  readonly now: number;
  readonly startedAt: number;
  readonly sentBytes: number;
  readonly sourceBytes: number;
  readonly history: Readonly<Record<Period, Series>>;
  readonly tiers: Readonly<Record<'memory' | 'disk' | 'shared' | 'miss' | 'collapsed' | 'none', number>>;
  readonly stages: { readonly draft: number; readonly final: number };
  readonly passedImages: number;
  readonly lateImages: number;
  /** The playground's URL, if it is on. */
  readonly playground?: string;
  /** Absent when refining is off. */
  readonly refining?: { readonly backlog: number; readonly done: number; readonly failed: number };
  readonly learns: boolean;
  readonly origins: readonly OriginRow[];
  readonly errors: readonly ErrorRow[];
  readonly images: readonly ImageRow[];
}
