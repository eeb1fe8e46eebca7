export interface Device {
  readonly name: 'phone' | 'laptop' | 'desktop';
  readonly width: number;
  readonly height: number;
  readonly density: number;
  readonly isMobile: boolean;
  readonly userAgent: string;
}

// Chromium's own user agent says "Headless", which a server may take for a crawler.
const ENGINE = 'AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0';
const ANDROID = `Mozilla/5.0 (Linux; Android 14; K) ${ENGINE} Mobile Safari/537.36`;
const MAC = `Mozilla/5.0 (Macintosh; Intel Mac OS X 10_15_7) ${ENGINE} Safari/537.36`;
const WINDOWS = `Mozilla/5.0 (Windows NT 10.0; Win64; x64) ${ENGINE} Safari/537.36`;

export const PHONE: Device = {
  name: 'phone',
  width: 390,
  height: 844,
  density: 3,
  isMobile: true,
  userAgent: ANDROID,
};
export const DESKTOP: Device = {
  name: 'desktop',
  width: 1920,
  height: 1080,
  density: 1,
  isMobile: false,
  userAgent: WINDOWS,
};

export const DEVICES: readonly Device[] = [
  PHONE,
  { name: 'laptop', width: 1440, height: 900, density: 2, isMobile: false, userAgent: MAC },
  DESKTOP,
];

export const SLOW_PHONE = { bitsPerSecond: 1_600_000, roundTripMs: 150 };
