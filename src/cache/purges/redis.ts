import { isIP } from 'node:net';

import { createClient } from '@redis/client';

import { withIoTimeout } from '../../deadline.js';

interface Client {
  readonly isOpen: boolean;
  sendCommand(command: string[]): Promise<unknown>;
  destroy(): void;
}

const COMMAND_MS = 2000;

/**
 * A connection that is made when it is needed, and dropped on any fault. The library's own retrying is off,
 * since it would hold a command, and a purge's answer with it, for as long as Redis is down.
 */
export class RedisConnection {
  private current?: { readonly client: Client; readonly connected: Promise<unknown> };

  constructor(private readonly url: string) {}

  /** `blocksMs` is how long the command itself asks Redis to wait. */
  async send(command: string[], blocksMs = 0): Promise<unknown> {
    if (!this.current?.client.isOpen) this.close();
    const { client, connected } = (this.current ??= this.connect());
    try {
      return await withIoTimeout(COMMAND_MS + blocksMs, async () => {
        await connected;
        return client.sendCommand(command);
      });
    } catch (error) {
      client.destroy();
      throw error;
    }
  }

  close(): void {
    this.current?.client.destroy();
    this.current = undefined;
  }

  private connect(): { client: Client; connected: Promise<unknown> } {
    const { protocol, hostname } = new URL(this.url);
    // Hosted services tell their customers apart by the name in the TLS greeting, which Node does not send unasked.
    const isNamed = protocol === 'rediss:' && !isIP(hostname.replace(/^\[|]$/g, ''));
    const client = createClient({
      url: this.url,
      RESP: 2,
      disableClientInfo: true,
      socket: { reconnectStrategy: false, ...(isNamed && { tls: true, servername: hostname }) },
    });
    // Each fault also rejects a command, which is where it is reported.
    client.on('error', () => undefined);
    return { client, connected: client.connect() };
  }
}
