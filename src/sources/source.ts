import { Problem } from '../errors.js';

/** What lets a source say that a file has not changed, without sending it again. */
export interface Validators {
  readonly etag?: string;
  readonly lastModified?: string;
  /** A digest of the URL that gave them, which may hold a signature. Without it, they pass no redirect. */
  readonly urlDigest?: string;
}

export interface Fetched {
  readonly bytes: Buffer;
  readonly validators: Validators;
  /** The `Cache-Control` header, as it came. */
  readonly cacheControl?: string;
}

/** The file is still the one that the validators describe. */
export interface NotModified {
  readonly bytes?: undefined;
  readonly cacheControl?: string;
}

/** The source will not give a file that it may well have. A visitor gets a 404, and the operator the `advice`. */
export class Refusal extends Problem {
  constructor(
    /** What the source said, and the likely cause. */
    readonly advice: string,
    options?: ErrorOptions,
  ) {
    super('not_found', undefined, options);
  }
}

/** Somewhere that images come from. Every failure is a Problem. */
export interface Source {
  /** Whether reading a file again costs so little that no copy is worth keeping. */
  readonly isLocal: boolean;
  /** Set if its paths may end in a query, and all the queries of one path are stored and purged together. */
  readonly groupsQueries?: true;
  /** Gives the whole file, unless `known` still describes it. */
  fetch(path: string, known?: Validators): Promise<Fetched | NotModified>;
  /** A far cheaper way to learn that `known` still holds. It blocks, and its no proves nothing. */
  isUnchanged?(path: string, known: Validators): boolean;
  /** The paths of the files in a folder and below it, where that can be known. `folder` is empty or ends in a slash. */
  list?(folder: string): AsyncIterable<string>;
  close(): Promise<void>;
}
