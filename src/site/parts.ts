import type { ImageHandler } from '../http/image-handler.js';
import type { ServerParts } from '../http/parts.js';

/** What a whole site uses of the image server. */
export type SiteParts = ServerParts & { readonly images: ImageHandler };
