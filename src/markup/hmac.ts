// HMAC-SHA256 by FIPS 180-4 and RFC 2104. Helpers are synchronous and run anywhere, which rules out both
// node:crypto and WebCrypto. The server checks signatures with node:crypto.

const BLOCK_BYTES = 64;

function primes(count: number): number[] {
  const found: number[] = [];
  for (let number = 2; found.length < count; number++)
    if (found.every((prime) => number % prime !== 0)) found.push(number);
  return found;
}

function fractionBits(value: number): number {
  return ((value % 1) * 2 ** 32) | 0;
}

const ROUND_CONSTANTS = /* @__PURE__ */ primes(64).map((prime) => fractionBits(Math.cbrt(prime)));
const INITIAL_STATE = /* @__PURE__ */ primes(8).map((prime) => fractionBits(Math.sqrt(prime)));

function rotate(word: number, bits: number): number {
  return (word >>> bits) | (word << (32 - bits));
}

function compress(state: readonly number[], block: DataView): number[] {
  const words = Array.from({ length: 16 }, (_, index) => block.getInt32(4 * index));
  let working = state;
  for (const [round, constant] of ROUND_CONSTANTS.entries()) {
    const [a = 0, b = 0, c = 0, d = 0, e = 0, f = 0, g = 0, h = 0] = working;
    const [word = 0, early = 0, middle = 0, late = 0] = [0, 1, 9, 14].map((ahead) => words[round + ahead]);
    const mixEarly = rotate(early, 7) ^ rotate(early, 18) ^ (early >>> 3);
    words.push((word + mixEarly + middle + (rotate(late, 17) ^ rotate(late, 19) ^ (late >>> 10))) | 0);
    const first = h + (rotate(e, 6) ^ rotate(e, 11) ^ rotate(e, 25)) + ((e & f) ^ (~e & g)) + constant + word;
    const second = (rotate(a, 2) ^ rotate(a, 13) ^ rotate(a, 22)) + ((a & b) ^ (a & c) ^ (b & c));
    working = [(first + second) | 0, a, b, c, (d + first) | 0, e, f, g];
  }
  return state.map((word, index) => (word + (working[index] ?? 0)) | 0);
}

function sha256(message: readonly number[]): number[] {
  const padded = new Uint8Array(Math.ceil((message.length + 9) / BLOCK_BYTES) * BLOCK_BYTES);
  padded.set([...message, 0x80]);
  new DataView(padded.buffer).setUint32(padded.length - 4, message.length * 8);
  let state = INITIAL_STATE;
  for (let at = 0; at < padded.length; at += BLOCK_BYTES)
    state = compress(state, new DataView(padded.buffer, at));
  return state.flatMap((word) => [24, 16, 8, 0].map((shift) => (word >>> shift) & 255));
}

/** Gives unpadded base64url. */
export function hmacSha256(key: string, message: string): string {
  const bytesOf = (text: string): number[] => [...new TextEncoder().encode(text)];
  const secret = bytesOf(key).length > BLOCK_BYTES ? sha256(bytesOf(key)) : bytesOf(key);
  const masked = (mask: number): number[] =>
    Array.from({ length: BLOCK_BYTES }, (_, index) => (secret[index] ?? 0) ^ mask);
  const digest = sha256([...masked(0x5c), ...sha256([...masked(0x36), ...bytesOf(message)])]);
  return btoa(String.fromCharCode(...digest))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replace(/=+$/, '');
}
