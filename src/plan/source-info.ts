import type { SourceType } from '../formats.js';
import type { Region, Size } from './request.js';

/** What a browser takes from a file besides its plain pixels, and what another format would lose. */
export type Extra = 'none' | 'density' | 'gain map' | 'exact colours';

export interface Credits {
  readonly creators?: readonly string[];
  readonly creditLine?: string;
  /** The URLs of the terms, of where to get a licence, and of a Creative Commons licence. */
  readonly webStatement?: string;
  readonly licensorUrl?: string;
  readonly licence?: string;
  /** IPTC's digital source type, which says for example that AI made the image. */
  readonly sourceType?: string;
}

/** What is known of a source from probing it once. The size is the upright size of one frame. */
export interface SourceInfo extends Size {
  readonly type: SourceType;
  readonly bytes: number;
  readonly alpha: boolean;
  readonly frames: number;
  /** Flat colours and hard edges, stored without loss: a screenshot, chart or logo. */
  readonly graphic: boolean;
  readonly copyright?: string;
  /** Absent in what an earlier release stored, until a draft has been made of it. */
  credits?: Credits;
  /** A JPEG that decodes a few rows at a time. */
  readonly isStreamed?: true;
  /** It has an orientation that browsers ignore, so the file itself would be shown another way up. */
  readonly isShownTurned?: true;
  /** Its colours are stored as a palette. */
  readonly isIndexed?: true;
  /** The quality that a JPEG was saved at, on libjpeg's scale. */
  readonly quality?: number;
  /** Its colour space reaches past sRGB. Its pixels may not. */
  readonly hasWideSpace?: true;
  /** A PNG that only `salvagePng` can read. */
  readonly isDamaged?: true;
  /**
   * Why our decoder would not give what a browser shows, in words that follow "because". A GIF or an SVG that it reads
   * well has `false`, so that one whose facts an earlier release stored can be told by the lack of it.
   */
  readonly misread?: string | false;
  /** Absent in what an earlier release stored, until a site's request has needed it. */
  extra?: Extra;
  /** The largest first. Absent until a request has needed them. */
  readonly faces?: readonly Region[];
}

/** Whether these facts are from a release that did not compare its decoders with browsers. */
export function lacksReadingCheck({ type, misread }: SourceInfo): boolean {
  return misread === undefined && (type === 'gif' || type === 'svg');
}
