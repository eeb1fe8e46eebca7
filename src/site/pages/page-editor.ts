import { splitTarget } from '../../dialects/source-path.js';
import type { ImageEdit, LearnedPage } from './learned-page.js';
import type { PageHead } from './page-head.js';
import { type Styles, targetOn } from './styles.js';

const QUOTED_IMAGE = /["']([^"'\s<>?]{1,500}\.(?:jpe?g|png|webp|avif|gif)(?:\?[^"'\s<>]{0,500})?)(?=["'])/gi;

export type Editor = Pick<PageEditor, 'editFor' | 'noteStyle' | 'noteText' | 'preloads'>;

/** Applies what has been learned to one visitor's page. Every URL that it writes is from that page, or from a public style sheet. */
export class PageEditor {
  /** The targets that the page has named so far. They are collected only until the preloads have been written. */
  private named: string[] | undefined = [];

  private constructor(
    private readonly learned: LearnedPage,
    private readonly styles: Styles,
    private readonly pageUrl: string,
    private readonly base: URL,
    /** Sizes need the inline script. */
    private readonly hasInline: boolean,
  ) {}

  /** Gives nothing if there is nothing to do, or if the page's `<base>` is on another host. */
  static open(
    learned: LearnedPage,
    styles: Styles,
    pageUrl: string,
    head: PageHead,
    hasInline: boolean,
  ): PageEditor | undefined {
    const base = URL.parse(head.base ?? '', pageUrl);
    if (!base || base.host !== URL.parse(pageUrl)?.host || !(hasInline || learned.usesStyles))
      return undefined;
    const editor = new PageEditor(learned, styles, pageUrl, base, hasInline);
    editor.named = head.sheets.flatMap((href) => styles.publicTargetsOf(href, base));
    for (const css of head.styles) editor.noteStyle(css);
    return editor;
  }

  editFor(src: string): ImageEdit {
    if (this.learned.usesStyles) this.named?.push(targetOn(src, this.base) ?? '');
    return this.hasInline ? this.learned.editFor(src, this.base) : {};
  }

  noteStyle(css: string): void {
    const targets = this.learned.usesStyles ? this.styles.note(css, this.base) : [];
    for (const target of targets) this.named?.push(target);
  }

  /** A script or a lazy loader may be what shows the largest image, and its URL is then a string in the page. */
  noteText(textOf: () => string): void {
    for (const [, url = ''] of this.learned.usesStyles ? textOf().matchAll(QUOTED_IMAGE) : [])
      this.named?.push(targetOn(url, this.base) ?? '');
  }

  preloads(): string {
    const { named = [] } = this;
    this.named = undefined;
    return this.learned.preloadsFor(splitTarget(this.pageUrl)[1], named, this.hasInline);
  }
}
