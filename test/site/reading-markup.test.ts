import fc from 'fast-check';
import { type DefaultTreeAdapterTypes as Html, parse } from 'parse5';
import t from 'tap';

import { ScriptInjector } from '#src/site/pages/script-injector.js';
import { imageTag, ownWidthOf, type SlotPath, stepsOf } from '#src/slots.js';

import { OUR_ATTRIBUTES, OUR_MARKUP, TAG } from './support.js';
import { attributesOf, elementsIn, seen, startTemplated } from './templates.js';

/** As the script names a slot. */
function pathInTree(element: Html.Element): SlotPath {
  const { tagName, parentNode } = element;
  const { class: className = '', srcset, style, width } = attributesOf(element);
  const above = tagName !== 'body' && parentNode && 'tagName' in parentNode ? pathInTree(parentNode) : [];
  const tag = tagName === 'img' ? imageTag(srcset !== undefined, ownWidthOf(style, width) > 0) : tagName;
  return [...above, ...stepsOf(tag, className)];
}

function pathsInStream(page: Buffer, cuts: readonly number[]) {
  const paths: (SlotPath | undefined)[] = [];
  const ignore = () => undefined;
  const injector = new ScriptInjector({
    tagFor: () => TAG,
    edits: {
      earlyTagFor: () => '',
      editorFor: () => ({
        editsFor: ({ slot }) => {
          paths.push(slot?.[1]());
          return [];
        },
        notePreload: ignore,
        noteStyle: ignore,
        noteLink: ignore,
        noteText: ignore,
        preloads: () => '',
        summary: () => '',
      }),
    },
    src: '/_rightsize/_/client.js',
    charset: 'utf-8',
    isDocument: true,
    key: () => '',
  });
  for (let [at, count] = [0, 0]; at < page.length && !injector.isDone; count++)
    injector.push(page.subarray(at, (at += cuts[count % cuts.length] ?? 1)));
  injector.end();
  return paths;
}

const attributes = fc.constantFrom(
  '',
  ' class="card wide"',
  " class='b a'",
  ' class=one',
  ' CLASS="Upper"',
  '\n  id=x\n  class = "spaced\tout "',
  ' class="é w-1/2 [&amp;>p]:m-0"',
  ' class="first-one" class="second-one"',
  ` title='a class="no"' data-class="nor" class="yes"`,
  ' data-a="<img src=no>" hidden class="post-812 item"',
  ' style="background:url(a.png)" class="styled"',
  ' class',
);

function element(names: string[], content: fc.Arbitrary<string>, mayOmitEnd = false) {
  return fc
    .tuple(fc.constantFrom(...names), attributes, content, fc.boolean())
    .map(
      ([name, written, inner, omits]) =>
        `<${name}${written}>${inner}${mayOmitEnd && omits ? '' : `</${name}>`}`,
    );
}

const some = (one: fc.Arbitrary<string>) =>
  fc.array(one, { minLength: 1, maxLength: 3 }).map((all) => all.join(''));

const image = fc
  .tuple(attributes, fc.constantFrom('', ' width=20', ' srcset="a 1w"', ' /'))
  .map(([written, more]) => `<img src=a.jpg${written}${more}>`);
const filler = fc.constantFrom(
  'Text, 1 < 2',
  '<br>',
  '<input class=field />',
  '<!-- <div> -->',
  '<script>"<div>"</script>',
  '<svg class="icon"><g><path d="M0"/></g></svg>',
  '<template><div></template>',
  '<select><option>A<option>B</select>',
  '<span class="leaf">A</span>',
);

function inline(depth: number): fc.Arbitrary<string> {
  const inner = depth > 0 ? [element(['span', 'em', 'B', 'x-card'], inline(depth - 1))] : [];
  return some(fc.oneof(image, filler, ...inner));
}

function blocks(depth: number): fc.Arbitrary<string> {
  const text = fc.oneof(inline(1), element(['a'], inline(1)));
  if (depth === 0) return text;
  const inner = blocks(depth - 1);
  const rows = some(element(['tr'], some(element(['td', 'th'], inner, true)), true));
  return some(
    fc.oneof(
      text,
      element(['p'], text, true),
      element(['div', 'section', 'FIGURE'], inner),
      element(['ul', 'ol'], some(element(['li'], inner, true))),
      element(['dl'], some(element(['dt', 'dd'], inner, true))),
      element(['table'], fc.oneof(rows, some(element(['thead', 'tbody', 'tfoot'], rows)))),
    ),
  );
}

await t.test("the slots in a stream are those in a browser's tree, however the page is cut", (t) => {
  const pages = fc
    .tuple(fc.constantFrom('<head><title>A</title></head>', '<html class=js>'), attributes, blocks(3))
    .map(([head, written, body]) => `<!doctype html>${head}<body${written}>${body}</body></html>`);
  const cuts = fc.array(fc.oneof(fc.integer({ min: 1, max: 90 }), fc.constant(5000)), {
    minLength: 1,
    maxLength: 4,
  });
  let images = 0;
  const property = fc.property(pages, cuts, (page, sizes) => {
    const expected = elementsIn(parse(page), 'img').map(pathInTree);
    images += expected.length;
    return JSON.stringify(pathsInStream(Buffer.from(page), sizes)) === JSON.stringify(expected);
  });
  t.doesNotThrow(() => {
    fc.assert(property, { seed: Number(process.env.SEED ?? 33), numRuns: 1000 });
  });
  t.ok(images > 3000, `${images} images`);
  t.end();
});

await t.test('huge and odd pages keep their bytes, and the images after them get their slots', async (t) => {
  const { teach, textOf } = await startTemplated(t);
  await teach([seen('body > main > img', 600)]);
  const names = Array.from({ length: 50_000 }, (_, at) => `x-${at}`);
  const middles = {
    'a million elements': '<div class="row"><span>A</span></div>'.repeat(500_000),
    'ten thousand deep': `${'<div>'.repeat(10_000)}<img src=deep.jpg>${'</div>'.repeat(10_000)}`,
    'many kinds of editable element': ['<_ contenteditable>', '</_>']
      .flatMap((tag) => names.map((name) => tag.replace('_', name)))
      .join(''),
    'many ends of CDATA': `<svg><style><![CDATA[${']]>'.repeat(300_000)}</style></svg>`,
    'many images below many classes': `<main class="${'a '.repeat(200_000)}">${'<img src=b.jpg>'.repeat(1500)}</main>`,
  };
  for (const [name, middle] of Object.entries(middles)) {
    const page = (mark: string) =>
      `<!doctype html><main><img${mark} src=a.jpg></main>${middle}<main><img${mark} src=z.jpg></main>`;
    const text = await textOf(page(''));
    t.ok(text.replace(OUR_MARKUP, '').replace(OUR_ATTRIBUTES, '*') === page('*'), name);
  }
});

await t.test('a page that repeats one image without end has only so many of them sized', async (t) => {
  const { teach, textOf } = await startTemplated(t);
  await teach([seen('body > img', 600)]);
  const text = await textOf(`<!doctype html>${'<img src=a.jpg>'.repeat(5000)}`);
  t.same([text.match(OUR_ATTRIBUTES)?.length, text.match(/ src=a\.jpg>/g)?.length], [2000, 5000]);
});
