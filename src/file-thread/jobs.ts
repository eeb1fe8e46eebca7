/** What each kind of job gives for a path: the file's stamp, or its bytes. */
export interface Results {
  readonly stamp: string;
  readonly read: ArrayBuffer;
}

/** What the thread is sent. It answers with a result for each path, or nothing for one that failed in any way. */
export interface Batch {
  readonly kind: keyof Results;
  readonly paths: readonly string[];
}
