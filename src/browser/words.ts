// Wording that the dashboard and the playground share.
const FORMAT_NAMES: Readonly<Record<string, string>> = { webp: 'WebP', jxl: 'JPEG XL' };

export function formatName(format: string): string {
  return FORMAT_NAMES[format] ?? format.toUpperCase();
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
