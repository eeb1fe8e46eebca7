import { unescape } from 'node:querystring';

/** One cookie's value. Sites set kilobytes of others, so this one is cut out where a library would parse them all. */
export function readCookie(header: string, name: string): string | undefined {
  for (let at = header.indexOf(name); at >= 0; at = header.indexOf(name, at + 1)) {
    if (header[at + name.length] !== '=' || !startsPair(header, at)) continue;
    const end = header.indexOf(';', at);
    const sent = header.slice(at + name.length + 1, end < 0 ? undefined : end).trim();
    const value = sent.includes('%') ? unescape(sent) : sent;
    return value.startsWith('"') && value.endsWith('"') ? value.slice(1, -1) : value;
  }
  return undefined;
}

function startsPair(header: string, at: number): boolean {
  let before = at - 1;
  while (header[before] === ' ') before--;
  return before < 0 || header[before] === ';';
}
