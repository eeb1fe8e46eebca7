// Pages that are built from selectors, the reports that the script would send of them, and what a browser would then choose.
import { type DefaultTreeAdapterTypes as Html, parse } from 'parse5';
import type { Test } from 'tap';

import type { Tree } from '#src/config/layers.js';
import { type SlotPath, type SlotSighting, stepsOf } from '#src/slots.js';

import { jpeg } from '../support/images.js';
import { send } from '../support/server.js';
import { answering, AS_PAGE, JPEG, startProxy } from './support.js';

export const HTML = { 'content-type': 'text/html' };
export const photo = await jpeg(1600, 800);

function partsOf(selector: string) {
  return selector.split(' > ').map((step) => {
    const [tag = '', ...classes] = step.split('.');
    return { tag, className: classes.join(' ') };
  });
}

/** Takes such as `body > div.card > img`. The last tag may be one from `imageTag`. */
export function pathOf(selector: string): SlotPath {
  return partsOf(selector).flatMap(({ tag, className }) => stepsOf(tag, className));
}

/** A page with an image of these attributes at each selector. Its body is that of the first. */
export function pageOf(...images: [selector: string, attributes: string][]) {
  const parts = images.map(([selector, attributes], index) => {
    const [body = '', ...opened] = partsOf(selector).map(({ tag, className }) =>
      tag.startsWith('img') ? `<img class="${className}" ${attributes}>` : `<${tag} class="${className}">`,
    );
    const closed = partsOf(selector)
      .slice(1, -1)
      .map(({ tag }) => `</${tag}>`);
    return [index === 0 ? body : '', ...opened, ...closed.reverse()].join('');
  });
  return `<!doctype html>${parts.join('')}`;
}

export function seen(
  selector: string,
  width: number,
  room: Partial<NonNullable<SlotSighting['room']>> = {},
): SlotSighting {
  return { path: pathOf(selector), room: { width, shape: '', isFixed: true, followsWidth: false, ...room } };
}

/** The width in CSS pixels that a browser reads from `sizes`. */
export function evaluate(sizes: string, viewport: number, density = 1) {
  const clause = sizes.split(/,\s/).find((text) =>
    [...text.matchAll(/\((min|max)-(\w+):(\d+)/g)].every(([, side, name, limit]) => {
      const value = name === 'width' ? viewport : density;
      return side === 'min' ? value >= Number(limit) : value <= Number(limit);
    }),
  );
  const [, length, unit] = /([\d.]+)(px|vw)$/.exec(clause ?? '') ?? [];
  return Number(length) * (unit === 'vw' ? viewport / 100 : 1);
}

type Attributes = Record<string, string | undefined>;

export function elementsIn(node: Html.ParentNode, name: string): Html.Element[] {
  return node.childNodes.flatMap((child) =>
    'tagName' in child ? [...(child.tagName === name ? [child] : []), ...elementsIn(child, name)] : [],
  );
}

export function attributesOf({ attrs }: Html.Element): Attributes {
  return Object.fromEntries(attrs.map(({ name, value }) => [name, value]));
}

/** The attributes of each such element, as a browser reads them. */
export function tagsIn(page: string, name: string): Attributes[] {
  return elementsIn(parse(page), name).map(attributesOf);
}

/** The candidate that a browser takes. With none, its `width` is infinite. */
export function chosen({ src = '', srcset, sizes = '' }: Attributes = {}, viewport = 1280, density = 1) {
  const candidates = (srcset?.split(', ') ?? []).map((candidate) => {
    const [url = '', descriptor = ''] = candidate.split(' ');
    return { url, width: parseInt(descriptor) };
  });
  const needed = evaluate(sizes, viewport, density) * density;
  return (
    candidates.find(({ width }) => width >= needed) ?? candidates.at(-1) ?? { url: src, width: Infinity }
  );
}

/** Rightsize in front of a site on which every other URL is one photograph. */
export async function startTemplated(t: Test, overrides?: Tree) {
  const site = await startProxy(t, {}, answering(photo, JPEG), overrides);
  let pages = 0;
  const post = (report: object, host = 'shop.test') =>
    send(
      site.origin,
      '/_rightsize/_/layout',
      { host },
      'POST',
      JSON.stringify({ page: '/visited', viewport: 1280, density: 1, images: [], ...report }),
    );
  /** With no path, it is a page that nobody has opened. */
  const textOf = async (page: string, path = `/new-${++pages}`, host = 'shop.test') => {
    site.app.files[path.slice(1).replace(/\?.*/, '')] = answering(page, HTML);
    return (await site.get(path, { ...AS_PAGE, host })).body.toString();
  };
  const open = async (...args: Parameters<typeof textOf>) => tagsIn(await textOf(...args), 'img');
  return {
    ...site,
    post,
    textOf,
    open,
    teach: (slots: readonly SlotSighting[], viewport = 1280) => post({ slots, viewport }),
    /** The width that a new page's image at this selector is asked for in. */
    widthAt: async (selector: string, viewport?: number, density?: number) =>
      chosen((await open(pageOf([selector, 'src=/new.jpg'])))[0], viewport, density).width,
  };
}
