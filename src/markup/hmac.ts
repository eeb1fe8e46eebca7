// Helpers are synchronous and run anywhere, which rules out both node:crypto and WebCrypto. The build bundles this
// file's imports into it. The server checks signatures with node:crypto.
import { hmac } from '@noble/hashes/hmac';
import { sha256 } from '@noble/hashes/sha2';

/** Gives unpadded base64url. */
export function hmacSha256(key: string, message: string): string {
  return btoa(String.fromCharCode(...hmac(sha256, key, message)))
    .replaceAll('+', '-')
    .replaceAll('/', '_')
    .replace(/=+$/, '');
}
