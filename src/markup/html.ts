/** `true` writes the name alone; `false` and undefined leave the attribute out. */
export type Attributes = Readonly<Record<string, string | number | boolean | undefined>>;

const ESCAPES: Readonly<Record<string, string>> = {
  '&': '&amp;',
  '"': '&quot;',
  "'": '&#39;',
  '<': '&lt;',
  '>': '&gt;',
};

function attribute(name: string, value: Attributes[string]): string {
  // A name cannot be escaped, so one that could break out of the tag is refused.
  if (!/^[a-z_:@][\w:.@-]*$/i.test(name)) throw new TypeError(`Expected an attribute name, found "${name}"`);
  if (value === undefined || value === false) return '';
  return value === true
    ? ` ${name}`
    : ` ${name}="${String(value).replace(/[&"'<>]/g, (sign) => ESCAPES[sign] ?? '')}"`;
}

export function openTag(name: string, attributes: Attributes): string {
  return `<${name}${Object.entries(attributes)
    .map(([key, value]) => attribute(key, value))
    .join('')}>`;
}
