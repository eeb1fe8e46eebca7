import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';

import { NOWHERE } from '../cache/purges/history.js';
import { RedisConnection } from '../cache/purges/redis.js';
import { type Report, reportSchema } from './report.js';

const STREAM = 'rightsize:v1:layout';
const STREAM_LENGTH = 2000;
const READ_AT_ONCE = 100;
const MAX_UNSENT = 100;
const BLOCK_MS = 1000;
const RETRY_MS = 1000;

type Reply = [stream: string, entries: [id: string, fields: string[]][]][] | null;

function reportIn(text = ''): Report | undefined {
  try {
    return reportSchema.parse(JSON.parse(text));
  } catch {
    return undefined;
  }
}

/**
 * Carries layout reports between nodes. One that is lost costs little, since the next visitor reports the same, so
 * nothing is retried. The purge stream warns when Redis is down.
 */
export class ReportStream {
  private readonly node = randomUUID();
  private readonly reader: RedisConnection;
  private readonly writer: RedisConnection;
  private readonly closing = new AbortController();
  private unsent = 0;

  /** A new node starts at the beginning of the stream, and so learns from the reports that the stream still holds. */
  constructor(
    url: string,
    private readonly onReport: (report: Report, id: string) => void,
    public position = NOWHERE,
  ) {
    this.reader = new RedisConnection(url);
    this.writer = new RedisConnection(url);
    void this.follow();
  }

  publish(report: Report): void {
    if (this.unsent >= MAX_UNSENT) return;
    this.unsent++;
    const fields = ['node', this.node, 'report', JSON.stringify(report)];
    this.writer
      .send(['XADD', STREAM, 'MAXLEN', '~', String(STREAM_LENGTH), '*', ...fields])
      .catch(() => undefined)
      .finally(() => this.unsent--);
  }

  close(): void {
    this.closing.abort();
    this.reader.close();
    this.writer.close();
  }

  private async follow(): Promise<void> {
    const { signal } = this.closing;
    while (!signal.aborted) {
      try {
        const command = [
          'XREAD',
          'COUNT',
          String(READ_AT_ONCE),
          'BLOCK',
          String(BLOCK_MS),
          'STREAMS',
          STREAM,
          this.position,
        ];
        const reply = (await this.reader.send(command, BLOCK_MS)) as Reply;
        for (const [id, [, node, , text]] of reply?.[0]?.[1] ?? []) {
          this.position = id;
          const report = node === this.node ? undefined : reportIn(text);
          if (report) this.onReport(report, id);
        }
      } catch {
        await delay(RETRY_MS, undefined, { signal }).catch(() => undefined);
      }
    }
  }
}
