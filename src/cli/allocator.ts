import { createRequire } from 'node:module';

interface Koffi {
  load(library: string): { func(declaration: string): (option: number, value: number) => number };
}

const M_TRIM_THRESHOLD = -1;
const M_MMAP_THRESHOLD = -3;
const MEGABYTE = 1024 ** 2;

/**
 * Left alone, glibc raises both thresholds until each thread's arena keeps the most that it ever held, and a busy
 * server grows to several times what it uses. The variables that prevent this are read before any of our code runs,
 * so this calls mallopt instead. It does nothing on other C libraries, or when the operator has tuned the allocator.
 */
export function makeAllocatorReturnMemory(): void {
  const isTuned = Object.keys(process.env).some((name) => /^MALLOC_(MMAP|TRIM)_|^GLIBC_TUNABLES$/.test(name));
  if (process.platform !== 'linux' || isTuned) return;
  try {
    const koffi = createRequire(import.meta.url)('koffi') as Koffi;
    const mallopt = koffi.load('libc.so.6').func('int mallopt(int, int)');
    mallopt(M_MMAP_THRESHOLD, 4 * MEGABYTE);
    mallopt(M_TRIM_THRESHOLD, 16 * MEGABYTE);
  } catch {
    // The package is optional.
  }
}
