import type { IncomingMessage, RequestListener, ServerResponse } from 'node:http';

import type { Settings } from '../config/schema.js';
import { splitTarget } from '../dialects/source-path.js';
import type { Problem, ProblemCode } from '../errors.js';
import { isNamedLikePicture } from '../formats.js';
import type { Pictures } from './pictures.js';

const NOT_A_PICTURE: ReadonlySet<ProblemCode> = new Set([
  'not_found',
  'not_an_image',
  'bad_path',
  'bad_parameter',
]);
const ADMIN_PATH = /^\/(metrics$|admin\/warm$|admin\/cache\/)/;

/** Decides which of another app's requests are Rightsize's. */
export class Guest {
  private readonly borrowed = new WeakMap<IncomingMessage, () => void>();

  constructor(
    private readonly settings: Settings,
    private readonly pictures: Pictures,
  ) {}

  handle(
    request: IncomingMessage,
    response: ServerResponse,
    route: RequestListener,
    passOn: () => void,
  ): void {
    const { url = '', method = '' } = request;
    const { cors, adminToken } = this.settings;
    const door = this.pictures.doorOf(url);
    const isPreflight = method === 'OPTIONS' && cors.origins.length > 0 && door?.root !== '';
    const isAdmin = adminToken !== undefined && ADMIN_PATH.test(url);
    if (!isAdmin && !(door && (method === 'GET' || method === 'HEAD' || isPreflight))) passOn();
    else if (!this.pictures.hitToResponse(request, response)) {
      // At an app's root every request comes here first, and may yet turn out to be the app's.
      if (door?.root === '' && !isAdmin) this.borrowed.set(request, passOn);
      route(request, response);
    }
  }

  /** Passes a failed request on, unless it was for a picture. The app's pages must not fail with an origin. */
  handBack(request: IncomingMessage, { code }: Problem): boolean {
    const passOn = this.borrowed.get(request);
    const [path] = splitTarget(request.url ?? '');
    if (!passOn || (isNamedLikePicture(path) && !NOT_A_PICTURE.has(code))) return false;
    passOn();
    return true;
  }
}
