import type { Size } from '../../plan/request.js';
import { Fields } from '../fields.js';
import type { SiteAnswer } from '../upstream.js';

/** The answer to `_w=0`: an empty SVG with the source's width and height, which the page script reads. */
export function sizeDrawing(size: Size | undefined): SiteAnswer {
  const headers = Fields.of(['content-type', 'image/svg+xml', 'cache-control', 'no-store']);
  if (!size) return { status: 204, headers };
  const drawing = `<svg xmlns="http://www.w3.org/2000/svg" width="${size.width}" height="${size.height}"/>`;
  return {
    status: 200,
    headers: headers.add('content-length', String(drawing.length)),
    start: [Buffer.from(drawing)],
  };
}
