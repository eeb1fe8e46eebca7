// Keeps the viewport cookie current. Minified, with its tag, this must stay under 1 KB.

declare global {
  interface Window {
    useArtworkInFrames?: unknown;
    /** Set once the script has run, so that a second copy does not undo the first one's options. */
    rightsize?: true;
  }
}

/** The build makes this `'screen'` in the inline script, and the server's setting in client.js, where it is empty for no cookie. */
declare const COOKIE_NAME: string;

const page = document;
const {
  cookie = COOKIE_NAME,
  domain,
  measure = '',
  reload = 'false',
  frames = 'false',
} = page.currentScript?.dataset ?? {};

const measured = (): string => {
  const { width, height } = /^s/.exec(measure) ? screen : { width: innerWidth, height: innerHeight };
  // A cookie may not hold a comma, and some servers refuse every request that has one.
  return `${cookie}=${devicePixelRatio}%2C${/-/.exec(measure) && height > width ? height : width}`;
};

const isStored = (): boolean => page.cookie.split('; ').includes(measured());

const store = (): void => {
  const scope = `;path=/;SameSite=Lax${location.protocol === 'https:' ? ';Secure' : ''};max-age=`;
  // Delete any cookie that was set without the domain: it would be sent first, and never updated.
  if (domain) page.cookie = `${cookie}=${scope}0`;
  // A hidden tab or frame may have no size yet.
  if (innerWidth) page.cookie = `${measured()}${scope}30000000${domain ? `;domain=${domain}` : ''}`;
};

/** Moving a window to another monitor changes the density with no resize. */
const storeAndWatchDensity = (): void => {
  store();
  matchMedia(`(resolution:${devicePixelRatio}dppx)`).onchange = storeAndWatchDensity;
};

try {
  if (cookie && !self.rightsize && (top === self || self.useArtworkInFrames || frames !== 'false')) {
    self.rightsize = true;
    const wasStored = isStored();
    storeAndWatchDensity();
    addEventListener('resize', store);
    // Another window may have overwritten the cookie while this one was in the background.
    addEventListener('focus', store);
    // The flag in `sessionStorage` stops a reload loop on a page that measures differently at every load.
    if (
      reload !== 'false' &&
      (sessionStorage.rightsize = !wasStored && isStored() && !sessionStorage.rightsize ? 1 : '')
    ) {
      page.documentElement.className += ' artwork-reload-splash';
      location.reload();
    }
  }
} catch {
  // Where cookies or storage are blocked, touching them throws, and the server's guess is used.
}

export {};
