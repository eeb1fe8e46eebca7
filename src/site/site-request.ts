import { IncomingMessage } from 'node:http';

/**
 * Hides any offer of an upgrade except a WebSocket or CONNECT. Clients such as curl and Java's offer HTTP/2 with an
 * ordinary request, which Node must answer as usual. Node 22.21 has `shouldUpgradeCallback` for this.
 */
export class SiteRequest extends IncomingMessage {
  declare private offersUpgrade: boolean | null;

  get upgrade(): boolean {
    return (
      this.offersUpgrade === true &&
      (this.method === 'CONNECT' || /websocket/i.test(this.headers.upgrade ?? ''))
    );
  }

  set upgrade(offers: boolean | null) {
    this.offersUpgrade = offers;
  }
}
