// A shop and a magazine, as a content system would write them. A page's number decides all that is on it.

/** The range of an upload's longer side. */
export type Sizes = readonly [least: number, most: number];

export interface Upload {
  readonly url: string;
  readonly width: number;
  readonly height: number;
}

export interface Author {
  readonly random: () => number;
  /** Each call gives a new file. */
  readonly upload: (sizes: Sizes) => Upload;
}

export interface Template {
  readonly style: string;
  readonly page: (id: number, author: Author) => string;
}

export const PAGES = 2000;

const PRODUCT: Sizes = [1800, 2200];
const CAMERA: Sizes = [1400, 3000];
const PORTRAIT: Sizes = [400, 1200];
/** Narrower than the column on a phone. */
const SMALL: Sizes = [180, 320];
/** Narrower than a card on a phone. */
const TINY: Sizes = [110, 160];

const CATEGORIES = [
  'shoes',
  'bags',
  'garden',
  'kitchen',
  'travel',
  'lamps',
  'books',
  'toys',
  'coats',
  'music',
];
const TAGS = [
  'summer',
  'sale',
  'linen',
  'oak',
  'gift',
  'classic',
  'red',
  'local',
  'new-in',
  'outdoor',
  'rare',
];
const SENTENCE = 'A few plain words stand here, where a writer would have said something worth reading. ';

const times = (count: number, make: (index: number) => string): string =>
  Array.from({ length: count }, (_, index) => make(index)).join('\n');
const below = (count: number, { random }: Author): number => Math.floor(random() * count);
const text = (author: Author): string => `<p>${SENTENCE.repeat(2 + below(4, author))}</p>`;
const bare = ({ url }: Upload, more = ''): string => `<img src="${url}" alt=""${more}>`;
const measured = (upload: Upload, more = ''): string =>
  bare(upload, ` width="${upload.width}" height="${upload.height}"${more}`);

/** The classes that differ from one post to the next. */
function classesOf(id: number, author: Author): string {
  const tags = Array.from(
    { length: below(3, author) },
    () => ` tag-${TAGS[below(TAGS.length, author)] ?? ''}`,
  );
  return `post-${id} category-${CATEGORIES[below(CATEGORIES.length, author)] ?? ''}${tags.join('')}`;
}

function framed(title: string, classes: string, content: string): string {
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${title}</title><link rel="icon" href="data:,"><link rel="stylesheet" href="/site.css"></head>
<body class="${classes}"><header class="site-header">${title}</header>
<main class="site-main">${content}</main>
<footer class="site-footer">${SENTENCE}</footer></body></html>`;
}

const COMMON = `body { margin: 0; font: 16px/1.5 sans-serif }
.site-header, .site-footer { padding: 16px; background: #eee }
ul, figure { margin: 0; padding: 0; list-style: none }
img { max-width: 100%; height: auto; vertical-align: top }`;

const shop: Template = {
  style: `${COMMON}
.site-main { max-width: 1140px; margin: auto; padding: 16px }
.entry { display: grid; gap: 24px; grid-template-columns: minmax(0, 1fr) }
.gallery-main img { width: 100% }
.gallery-strip { display: flex; gap: 7px; margin-top: 8px }
.gallery-strip img { width: 84px; height: 84px; object-fit: cover }
.products { display: grid; gap: 16px; grid-template-columns: repeat(2, minmax(0, 1fr)) }
@media (min-width: 768px) {
  .entry { grid-template-columns: repeat(2, minmax(0, 1fr)) }
  .products { grid-template-columns: repeat(4, minmax(0, 1fr)) }
}`,
  page(id, author) {
    const { upload, random } = author;
    const related = (): string => {
      const other = below(PAGES, author);
      return `<li class="product ${classesOf(other, author)}"><a href="/${other}.html">${bare(upload(random() < 0.15 ? TINY : PRODUCT))}<h3>Product ${other}</h3></a></li>`;
    };
    return framed(
      `Product ${id}`,
      `single single-product postid-${id}`,
      `<div class="entry product ${classesOf(id, author)}">
<div class="gallery"><figure class="gallery-main">${measured(upload(PRODUCT), ` class="wp-post-image wp-image-${id * 10}"`)}</figure>
<ul class="gallery-strip">${times(4, () => `<li>${bare(upload(PRODUCT))}</li>`)}</ul></div>
<div class="summary"><h1>Product ${id}</h1>${times(2, () => text(author))}</div></div>
<section class="related"><h2>Related products</h2><ul class="products">${times(4, related)}</ul></section>`,
    );
  },
};

const magazine: Template = {
  style: `${COMMON}
.hero img { width: 100%; height: 45vh; object-fit: cover }
.entry-header, .entry-content, .comments { max-width: 720px; margin: auto; padding: 0 16px }
.entry-content figure { margin: 16px 0 }
.avatar { width: 48px; height: 48px; margin-right: 12px; border-radius: 50%; object-fit: cover }
.byline, .comment { display: flex; align-items: center }
.cards { display: grid; gap: 16px; grid-template-columns: repeat(auto-fit, minmax(160px, 1fr)) }
.cards { max-width: 1140px; margin: auto; padding: 16px }
.card img { width: 100%; aspect-ratio: 4 / 3; object-fit: cover }`,
  page(id, author) {
    const { upload, random } = author;
    const pictures = 2 + below(3, author);
    const small = below(pictures, author);
    const picture = (index: number): string =>
      `${text(author)}<figure class="wp-block-image">${bare(upload(index === small ? SMALL : CAMERA), ` class="wp-image-${id * 10 + index}"`)}</figure>`;
    const avatar = (): string => bare(upload(PORTRAIT), ' class="avatar"');
    const comment = (index: number): string =>
      `<li class="comment comment-${id * 10 + index} ${index % 2 ? 'odd' : 'even'}">${avatar()}<p>${SENTENCE}</p></li>`;
    const card = (): string => {
      const other = below(PAGES, author);
      return `<li class="card ${classesOf(other, author)}"><a href="/${other}.html">${bare(upload(random() < 0.15 ? TINY : CAMERA), ' loading="lazy"')}<h3>Story ${other}</h3></a></li>`;
    };
    return framed(
      `Story ${id}`,
      `single single-post postid-${id}`,
      `<article class="post ${classesOf(id, author)}"><figure class="hero">${bare(upload(CAMERA))}</figure>
<header class="entry-header"><h1>Story ${id}</h1><p class="byline">${avatar()}A writer</p></header>
<div class="entry-content">${text(author)}${times(pictures, picture)}${text(author)}</div></article>
<ul class="comments">${times(1 + below(2, author), comment)}</ul>
<ul class="cards">${times(4, card)}</ul>`,
    );
  },
};

export const TEMPLATES = new Map(Object.entries({ shop, magazine }));
