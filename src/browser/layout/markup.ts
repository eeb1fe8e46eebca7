// An editor may read an area's markup before it makes that editable, and would then save our attributes.
import { imagesIn, undoEdits } from './srcset.js';

/** As a browser writes one out, which is always with double quotes. */
const IMAGE_TAG = /<img(?: [^\s"=]+="[^"]*")+>/g;

/** Has `innerHTML` and `outerHTML` give the attributes that the page wrote. */
export function hideEditsFromMarkup(): void {
  const { prototype } = Element;
  const unpatched = Object.defineProperties({}, Object.getOwnPropertyDescriptors(prototype));
  const read = (element: Element, name = 'outerHTML'): string =>
    Reflect.get(unpatched, name, element) as string;
  // A copy in this document loads nothing.
  const inert = document.implementation.createHTMLDocument();
  for (const name of ['innerHTML', 'outerHTML'])
    Object.defineProperty(prototype, name, {
      get(this: Element): string {
        const asWritten = new Map<string, string>();
        for (const image of imagesIn(this)) {
          const copy = inert.importNode(image);
          undoEdits(copy);
          asWritten.set(read(image), read(copy));
        }
        return read(this, name).replace(IMAGE_TAG, (tag) => asWritten.get(tag) ?? tag);
      },
    });
}
