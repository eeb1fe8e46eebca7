// A page with the script is, to a browser's parser, the same page with our scripts and attributes, however its bytes arrive.
import { equal, ok } from 'node:assert/strict';
import { crc32 } from 'node:zlib';

import { type DefaultTreeAdapterTypes as Html, defaultTreeAdapter as tree, parse, serialize } from 'parse5';

import { scriptTag } from '#src/site/pages/csp.js';
import type { Editor } from '#src/site/pages/page-editor.js';
import { ScriptInjector } from '#src/site/pages/script-injector.js';

import { latin1, MAX_JUDGED_BYTES, type Target } from '../target.js';

const SRC = '/_rightsize/_/client.js';
const EARLY = '<script id="OURS"></script>';
const SUMMARY = '<!--OURS-->';
const ignore = (): void => undefined;
const EDITOR: Editor = {
  editsFor: ({ tags }) =>
    tags.map(({ srcset, sizes, isEditable }) => {
      if (!isEditable) return {};
      if (srcset !== undefined) return { sizesBeforeOwn: 'OURS', afterOwn: 'OURS' };
      return sizes === undefined ? { srcset: 'OURS', sizes: 'OURS' } : {};
    }),
  notePreload: ignore,
  noteStyle: ignore,
  noteLink: ignore,
  noteText: ignore,
  preloads: () => '',
  summary: () => SUMMARY,
};
/** All that is added but the client's tag. */
const INSERTED =
  /<script id="OURS"><\/script>|<!--OURS-->$| srcset="OURS" sizes="OURS"| sizes="OURS,\t100VW"|,\tOURS|OURS,\t/g;
const VIEWPORT = '<meta name="viewport" content="width=device-width">';

const PAGES = [
  `<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n<title>A &amp; B</title>\n${VIEWPORT}\n<link rel=icon href=a>\n</head>\n<body><p>Text`,
  `<!DOCTYPE html><!-- a --><html><head><script>let a = '</head>'</script><style>a{}</style></head ><body></body></html>`,
  `<head><noscript><img src=a></noscript><template><p>${VIEWPORT}</template><base href=/></head>`,
  `<meta http-equiv="Content-Security-Policy" content="script-src 'nonce-abc' 'strict-dynamic'"><title>A</title><h1>B`,
  `<?xml version="1.0"?><!--[if IE]><html class=old><![endif]--><html><head>${VIEWPORT}<script src="/a.js"></script>`,
  `<!doctype html><script><!--<script></script>--></script><template><textarea></template></textarea></template>${VIEWPORT}`,
  `<head><template><svg><title>A</title><style>a{}</style></svg><select></select></template>${VIEWPORT}`,
  `\xef\xbb\xbf<!doctype html><title>\xc3\xa9</title><frameset></frameset>`,
  `<!doctype html><p class="a" id=b><img src=a.jpg alt='<img src=b>'><img src="b" srcset="a 1w, b 2w" sizes="9px"><img src=c srcset="c 9w"/>`,
  `<!doctype html><div contenteditable><img src=a></div><svg><title>A</title><style><![CDATA[a]]></style></svg><select></select><img src=a>`,
  `<!doctype html><body><textarea><img src=a></textarea><!-- <img src=a> --><script>'<img src=a>'</script><picture><img src=a></picture><img src=a>`,
  `<!doctype html><link rel=preload as=image href=a><p><link rel=preload as=image href=b><picture><source srcset='a 1w'> <!-- --><source srcset="b"><img src=a></picture>`,
];

const TAGS =
  'html head body title script style noscript template noframes meta link svg math textarea xmp select col table p br img picture source iframe plaintext foreignObject'.split(
    ' ',
  );

function textOf(page: Buffer): string {
  const mark = page.toString('hex', 0, 2);
  return new TextDecoder({ fffe: 'utf-16le', feff: 'utf-16be' }[mark] ?? 'utf-8').decode(page);
}

function childNamed(parent: Html.ParentNode | undefined, name: string): Html.Element | undefined {
  return parent?.childNodes.find((node): node is Html.Element => node.nodeName === name);
}

/** Anything of ours that is left after this has landed in text, or in another element. */
function takeOursOff(node: Html.ParentNode): void {
  for (const child of [...node.childNodes]) {
    if (tree.isCommentNode(child) && child.data === 'OURS') tree.detachNode(child);
    if (!tree.isElementNode(child)) continue;
    if (child.nodeName === 'img' || child.nodeName === 'source')
      child.attrs = child.attrs
        .filter(
          ({ name, value }, at) =>
            !(/^(srcset|sizes)$/.test(name) && (value === 'OURS' || (at === 0 && value === 'OURS,\t100VW'))),
        )
        .map(({ name, value }) => ({
          name,
          value: value.replace(name === 'sizes' ? 'OURS,\t' : ',\tOURS', ''),
        }));
    takeOursOff(child);
  }
}

/** The page's tree without the script, and how many copies of that were where they run. */
function treeOf(page: Buffer): { shape: string; scripts: number } {
  const document = parse(textOf(page));
  takeOursOff(document);
  const root = childNamed(document, 'html');
  const [inHead = [], inBody = []] = ['head', 'body'].map((name) => childNamed(root, name)?.childNodes);
  const scripts = [...inHead, ...inBody].filter(
    (node) =>
      'attrs' in node && [SRC, 'OURS'].includes(node.attrs[0]?.value ?? '') && node.childNodes.length === 0,
  );
  // Spaces in the head mean nothing, and nor does the side of its tags that a comment is on.
  const spaces = inHead.filter((node) => tree.isTextNode(node));
  const outer = [...document.childNodes, ...(root?.childNodes ?? []), ...inHead, ...inBody];
  for (const node of [...scripts, ...spaces, ...outer.filter((node) => tree.isCommentNode(node))])
    tree.detachNode(node);
  return {
    shape: `${document.mode} ${serialize(document)}`,
    scripts: scripts.filter((node) => 'attrs' in node && node.attrs[0]?.name === 'src').length,
  };
}

function tagFor(policies: readonly string[]): string | undefined {
  return scriptTag(SRC, 'https://example.com', policies);
}

function rewritten(page: Buffer, chunkBytes: number): { result: Buffer; addedBytes: number } {
  const injector = new ScriptInjector({
    tagFor,
    edits: {
      earlyTagFor: (policies, how) => tagFor(policies) && (how === 'async' ? '' : EARLY),
      editorFor: () => EDITOR,
    },
    // With none, a late `<meta charset>` is repeated.
    charset: 'utf-8',
    src: SRC,
    isDocument: true,
    key: () => '',
  });
  const parts: Buffer[] = [];
  let at = 0;
  for (; at < page.length && !injector.isDone; at += chunkBytes)
    parts.push(...injector.push(page.subarray(at, at + chunkBytes)));
  parts.push(...(injector.isDone ? [page.subarray(at)] : injector.end()));
  return { result: Buffer.concat(parts), addedBytes: injector.addedBytes };
}

function run(page: Buffer): void {
  // A page that ends within its doctype shows nothing.
  const isJudged =
    page.length <= MAX_JUDGED_BYTES && !page.includes('OURS') && !/<!doctype[^>]*$/i.test(textOf(page));
  const before = isJudged ? treeOf(page) : undefined;
  for (const chunkBytes of [page.length, before ? 1 + (crc32(page) % 40) : 16_384]) {
    const { result, addedBytes } = rewritten(page, chunkBytes);
    equal(result.length, page.length + addedBytes, 'the length is not the one that was counted');
    const withScript = latin1(result.toString('latin1').replace(INSERTED, ''));
    const differsAt = page.findIndex((byte, at) => byte !== withScript[at]);
    const at = differsAt < 0 ? page.length : differsAt;
    const rest = withScript.subarray(at + withScript.length - page.length);
    ok(page.includes('OURS') || rest.equals(page.subarray(at)), "the page's own bytes have changed");
    if (!before || addedBytes === 0) continue;
    const after = treeOf(result);
    // The early script may have been sent before the head turns out to forbid the other.
    equal(
      after.scripts,
      before.scripts + (addedBytes === EARLY.length ? 0 : 1),
      'the script is not where it would run',
    );
    ok(after.shape === before.shape, 'the script has changed the page');
  }
}

const inUtf16 = Buffer.from(`\ufeff${PAGES[0] ?? ''}`, 'utf16le');

export const target: Target = {
  seeds: [...PAGES.map(latin1), inUtf16, Buffer.from(inUtf16).swap16()],
  words: [
    ...TAGS.flatMap((name) => [`<${name}>`, `</${name}>`, `<${name} a=b/>`, `<${name}/>`]),
    ...[
      VIEWPORT,
      '<img src=a>',
      ' srcset="a 1w"',
      ' sizes=',
      ' contenteditable',
      '<!--',
      '-->',
      '--!>',
      '<![CDATA[',
      ']]>',
      '<!doctype html>',
      '<?',
      '</',
      '"',
      "'",
      '&#32;',
      '&',
      '\0',
      '\f',
    ],
  ],
  run,
};
