export function element<Kind extends HTMLElement>(id: string, kind: new () => Kind): Kind {
  const found = document.getElementById(id);
  if (!(found instanceof kind)) throw new Error(`The page has no #${id}`);
  return found;
}

/** Text that has not changed is left alone, so that it stays selected and is not announced again. */
export function write(texts: Readonly<Record<string, string>>): void {
  for (const [id, text] of Object.entries(texts)) {
    const target = element(id, HTMLElement);
    if (target.textContent !== text) target.textContent = text;
  }
}

export function show(shown: Readonly<Record<string, boolean>>): void {
  for (const [id, isShown] of Object.entries(shown)) element(id, HTMLElement).hidden = !isShown;
}

/** Strings become text, and never markup. */
export function make<Tag extends keyof HTMLElementTagNameMap>(
  tag: Tag,
  className: string,
  ...content: (Node | string)[]
): HTMLElementTagNameMap[Tag] {
  const made = Object.assign(document.createElement(tag), { className });
  made.append(...content);
  return made;
}

/** Replaces only the children that differ, for the same reason as `write`. */
export function fill(parent: Element, children: readonly Element[]): void {
  for (const [index, child] of children.entries()) {
    const old = parent.children[index];
    if (!old) parent.append(child);
    else if (!old.isEqualNode(child)) old.replaceWith(child);
  }
  while (parent.children.length > children.length) parent.lastElementChild?.remove();
}

/** A bar that is filled to a share from 0 to 1. */
export function meter(share: number, className = ''): HTMLElement {
  const bar = make('span', `meter ${className}`);
  bar.style.setProperty('--share', `${(100 * share).toFixed(1)}%`);
  return bar;
}
