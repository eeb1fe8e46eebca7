import * as z from 'zod';

/** The kinds of value that a setting can have. Each also reads text, since that is all the environment has. */
export type Value<T> = z.ZodType<T>;

type JsonSchema = Record<string, unknown>;

/** `read` returns undefined for a bad value; `expected` completes the sentence "expected …". */
export function value<T>(
  expected: string,
  json: JsonSchema,
  read: (input: unknown) => T | undefined,
): Value<T> {
  return z
    .unknown()
    .transform((input, context) => {
      const result = read(input);
      if (result !== undefined) return result;
      context.addIssue({ code: 'custom', message: expected, input });
      return z.NEVER;
    })
    .meta(json);
}

/** A scalar as trimmed text, or '' for anything else. */
export function asText(input: unknown): string {
  const isScalar = typeof input === 'string' || typeof input === 'number' || typeof input === 'boolean';
  return isScalar ? String(input).trim() : '';
}

function asNumber(input: unknown, min: number, max: number): number | undefined {
  const digits = asText(input).replaceAll('_', '');
  const number = /^(\d+|\d*\.\d+)(e\d+)?$/i.test(digits) ? Number(digits) : NaN;
  return number >= min && number <= max ? number : undefined;
}

export function asInteger(input: unknown, min: number, max: number): number | undefined {
  const number = asNumber(input, min, max);
  return Number.isInteger(number) ? number : undefined;
}

export function asBoolean(input: unknown): boolean | undefined {
  const word = asText(input);
  if (/^(true|yes|on|1)$/i.test(word)) return true;
  return /^(false|no|off|0)$/i.test(word) ? false : undefined;
}

export const boolean: Value<boolean> = value('true or false', { type: 'boolean' }, asBoolean);

export function decimal(minimum: number, maximum: number): Value<number> {
  return value(`a number from ${minimum} to ${maximum}`, { type: 'number', minimum, maximum }, (input) =>
    asNumber(input, minimum, maximum),
  );
}

export function integer(minimum: number, maximum: number): Value<number> {
  return value(
    `a whole number from ${minimum} to ${maximum}`,
    { type: 'integer', minimum, maximum },
    (input) => asInteger(input, minimum, maximum),
  );
}

export function text(expected = 'text', pattern = /./): Value<string> {
  return value(expected, { type: 'string' }, (input) =>
    pattern.test(asText(input)) ? asText(input) : undefined,
  );
}

export function oneOf<const Word extends string>(
  words: readonly Word[],
  aliases: Readonly<Record<string, Word>> = {},
): Value<Word> {
  return value(`one of ${words.join(', ')}`, { enum: [...words, ...Object.keys(aliases)] }, (input) => {
    const word = asText(input).toLowerCase();
    return Object.hasOwn(aliases, word) ? aliases[word] : words.find((known) => known === word);
  });
}

function quantity(expected: string, units: Record<string, number>, min: number, max: number): Value<number> {
  return value(expected, { type: ['string', 'number'] }, (input) => {
    const [, digits, unit = ''] = /^([\d._]+)\s*([a-z]*)$/.exec(asText(input).toLowerCase()) ?? [];
    const amount = (asNumber(digits, 0, Infinity) ?? NaN) * (units[unit] ?? NaN);
    return amount >= min && amount <= max ? amount : undefined;
  });
}

const BYTE_UNITS: Record<string, number> = { '': 1, b: 1 };
for (const [index, letter] of ['k', 'm', 'g', 't'].entries()) {
  for (const suffix of ['', 'b', 'i', 'ib']) BYTE_UNITS[letter + suffix] = 1024 ** (index + 1);
}

const SECOND_UNITS = {
  '': 1,
  ms: 0.001,
  s: 1,
  m: 60,
  min: 60,
  h: 3600,
  d: 86_400,
  w: 604_800,
  y: 31_536_000,
};

export function bytes(minimum = 0): Value<number> {
  const expected = `a size${minimum > 0 ? ' above 0' : ''} such as 512MB, or a number of bytes`;
  return quantity(expected, BYTE_UNITS, minimum, Number.MAX_SAFE_INTEGER).transform(Math.floor);
}

export const seconds: Value<number> = quantity(
  'a time such as 30s or 1d, or a number of seconds',
  SECOND_UNITS,
  0,
  100 * SECOND_UNITS.y,
);

/** Bounded, because a timer that is set too far ahead fires at once. */
export const timeout: Value<number> = quantity(
  'a time from 1ms to 1d, such as 20s',
  SECOND_UNITS,
  0.001,
  86_400,
);

/** A path may hold spaces, so only commas part these. */
export function pathList(item: Value<string>): Value<string[]> {
  return list(item, 0, /,/);
}

/** A list, which may also be typed as one value, or as text with commas or spaces between the values. */
export function list<T>(item: Value<T>, minimum = 0, separator = /[\s,]+/): Value<T[]> {
  const split = (input: unknown): unknown => {
    if (typeof input === 'string') return input.split(separator).filter(Boolean);
    return typeof input === 'number' ? [input] : input;
  };
  return z.preprocess(split, z.array(item, 'a list').min(minimum, 'a list that is not empty'));
}

export function section<Shape extends z.ZodRawShape>(shape: Shape): z.ZodObject<Shape, z.core.$strict> {
  return z.strictObject(shape, 'a section of settings');
}
