/** Every error that a client can be sent. The codes are stable; docs/errors.md is tested against this table. */
export const PROBLEMS = {
  bad_request: [400, 'The request is malformed'],
  bad_path: [400, 'The path is not a valid source path'],
  bad_parameter: [400, 'A parameter has a bad value'],
  unsupported_option: [400, "An option of another server's URL is not supported"],
  output_too_large: [400, 'The size asked for is over the limit'],
  crop_outside: [400, 'The crop is outside the image'],
  unauthorized: [401, 'The admin token is missing or wrong'],
  signature_missing: [403, 'The URL is not signed'],
  signature_invalid: [403, 'The signature does not match'],
  url_expired: [403, 'The URL has expired'],
  remote_not_allowed: [403, 'That remote source is not allowed'],
  original_not_allowed: [403, "The source's own file is not to be had"],
  not_found: [404, 'There is no such image'],
  dashboard_off: [404, 'The dashboard is off'],
  style_not_found: [404, 'No style matches'],
  method_not_allowed: [405, 'The method is not allowed'],
  precondition_failed: [412, 'The image is not the one that the request names'],
  source_too_large: [413, 'The source file is too large'],
  report_too_large: [413, 'The layout report is too large'],
  too_many_pixels: [413, 'The source has too many pixels'],
  not_an_image: [415, 'The source is not an image'],
  decoder_missing: [415, 'The decoder for this format is not installed'],
  range_not_satisfiable: [416, 'The range is outside the image'],
  undecodable: [422, 'The source cannot be decoded'],
  too_slow: [422, 'The source takes too long to draw'],
  rate_limited: [429, 'This client has asked for too much'],
  internal: [500, 'The server failed'],
  purge_incomplete: [500, 'Some copies could not be removed'],
  origin_failed: [502, 'The origin failed'],
  origin_busy: [503, 'The origin has asked to be left alone for a while'],
  overloaded: [503, 'The server is too busy'],
  shutting_down: [503, 'The server is shutting down'],
  origin_timeout: [504, 'The origin took too long'],
} as const satisfies Record<string, readonly [status: number, title: string]>;

export type ProblemCode = keyof typeof PROBLEMS;

const BUSY_SECONDS = 2;

/** A refusal or failure. `detail` is sent to the client; `cause` goes only to the log. */
export class Problem extends Error {
  readonly status: number;
  readonly title: string;
  /** Seconds after which it is worth asking again. */
  readonly retryAfter?: number;

  constructor(
    readonly code: ProblemCode,
    readonly detail?: string,
    options?: ErrorOptions & { retryAfter?: number },
  ) {
    const [status, title] = PROBLEMS[code];
    super(detail ?? title, options);
    this.status = status;
    this.title = title;
    this.retryAfter = options?.retryAfter ?? (status === 503 ? BUSY_SECONDS : undefined);
  }

  /** Keeps a Problem as it is, and hides anything else behind `code`. */
  static from(error: unknown, code: ProblemCode): Problem {
    return error instanceof Problem ? error : new Problem(code, undefined, { cause: error });
  }
}

/** Stops a command before it starts. The message is for the operator, and is printed without a stack. */
export class SettingsError extends Error {
  override readonly name = 'SettingsError';
}

/** The `code` of a Node or library error, such as `ENOENT`. */
export function codeOf(error: unknown): string | undefined {
  return error instanceof Error && 'code' in error && typeof error.code === 'string' ? error.code : undefined;
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
