import { chooseFragment, parseFragments } from './fragments.js';

const SECTIONS = '[data-fragments]:not([data-fragment-state])';

/** A section starts to load when it is this near to the viewport. */
const MARGIN = '400px';

async function load(section: HTMLElement): Promise<void> {
  const fragment = chooseFragment(
    parseFragments(section.dataset.fragments ?? ''),
    innerWidth,
    devicePixelRatio,
  );
  if (!fragment) return;
  let state = 'failed';
  try {
    const url = new URL(fragment.url, document.baseURI);
    // `mode: 'same-origin'` refuses a redirect to another origin but allows data: URLs, so the origin is checked too.
    const response = url.origin === location.origin ? await fetch(url, { mode: 'same-origin' }) : undefined;
    const isDownload = /^attachment/i.test(response?.headers.get('content-disposition') ?? '');
    if (response?.ok && !isDownload && /^text\/html/i.test(response.headers.get('content-type') ?? '')) {
      section.innerHTML = await response.text();
      state = 'loaded';
    }
  } catch {
    // The section keeps what it had.
  }
  section.dataset.fragmentState = state;
  section.dispatchEvent(
    new CustomEvent('rightsize:fragment', { bubbles: true, detail: { url: fragment.url, state } }),
  );
}

const nearing = new IntersectionObserver(
  (entries) => {
    for (const { target } of entries.filter(({ isIntersecting }) => isIntersecting)) {
      nearing.unobserve(target);
      void load(target as HTMLElement);
    }
  },
  { rootMargin: MARGIN },
);

function watchSections(): void {
  for (const section of document.querySelectorAll<HTMLElement>(SECTIONS)) {
    section.dataset.fragmentState = 'waiting';
    nearing.observe(section);
  }
}

export function watchLazySections(): void {
  watchSections();
  new MutationObserver(watchSections).observe(document.documentElement, { childList: true, subtree: true });
}
