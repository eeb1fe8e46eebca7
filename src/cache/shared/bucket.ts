import { addAbortSignal, Readable } from 'node:stream';

import {
  DeleteObjectCommand,
  DeleteObjectsCommand,
  GetObjectCommand,
  ListObjectsV2Command,
  PutObjectCommand,
  S3ServiceException,
} from '@aws-sdk/client-s3';

import { waitedMs, withIoTimeout } from '../../deadline.js';
import { readBody } from '../../sources/body.js';
import { type BucketAddress, type OpenBucket, openBucket } from '../../sources/s3-client.js';

export const MAX_OBJECT_BYTES = 64 * 1024 ** 2;

/** A visitor waits for a read, and after this long would be better served by a new draft. */
const READ_MS = 1000;
const CHANGE_MS = 5000;
/** A transfer gets more time for its size, at this rate. */
export const BYTES_PER_MS = 2000;

const MAX_SOCKETS = 128;
const DELETES_AT_ONCE = 16;

/** The shared store's objects. Every call ends within a set time. */
export class Bucket {
  private readonly s3: OpenBucket;

  constructor(address: BucketAddress) {
    const agent = { maxSockets: MAX_SOCKETS };
    this.s3 = openBucket(address, { httpAgent: agent, httpsAgent: agent });
  }

  async read(name: string, timeoutMs = READ_MS): Promise<Buffer | undefined> {
    const command = new GetObjectCommand(this.locate(name));
    const dueAt = waitedMs() + timeoutMs;
    try {
      const { Body: body, ContentLength: length } = await withIoTimeout(timeoutMs, (abortSignal) =>
        this.s3.client.send(command, { abortSignal }),
      );
      if (!(body instanceof Readable)) throw new Error('The store sent no body');
      return await withIoTimeout(Math.ceil(dueAt - waitedMs() + (length ?? 0) / BYTES_PER_MS), (signal) =>
        readBody(addAbortSignal(signal, body), length, MAX_OBJECT_BYTES),
      );
    } catch (error) {
      // AccessDenied can mean the same, but only to a caller that may not list, and so could not purge.
      if (error instanceof S3ServiceException && error.name === 'NoSuchKey') return undefined;
      throw error;
    }
  }

  async write(name: string, bytes: Buffer): Promise<void> {
    const command = new PutObjectCommand({ ...this.locate(name), Body: bytes });
    await withIoTimeout(CHANGE_MS + bytes.length / BYTES_PER_MS, (abortSignal) =>
      this.s3.client.send(command, { abortSignal }),
    );
  }

  async deleteStartingWith(start: string): Promise<void> {
    const { Bucket, Key: Prefix } = this.locate(start);
    let next: string | undefined;
    do {
      const command = new ListObjectsV2Command({ Bucket, Prefix, ContinuationToken: next });
      const page = await withIoTimeout(CHANGE_MS, (abortSignal) =>
        this.s3.client.send(command, { abortSignal }),
      );
      const keys = (page.Contents ?? []).map(({ Key }) => ({ Key }));
      if (keys.length > 0 && !(await this.deleteTogether(keys))) await this.deleteSingly(keys);
      next = page.NextContinuationToken;
    } while (next);
  }

  close(): void {
    this.s3.client.destroy();
  }

  private locate(name: string): { Bucket: string; Key: string } {
    return { Bucket: this.s3.bucket, Key: this.s3.prefix + name };
  }

  /** False if any is left. Some compatible stores lack this call, or want another checksum with it. */
  private async deleteTogether(keys: { Key: string | undefined }[]): Promise<boolean> {
    const command = new DeleteObjectsCommand({
      Bucket: this.s3.bucket,
      Delete: { Objects: keys, Quiet: true },
    });
    try {
      // A thousand keys take S3 several seconds.
      const { Errors: errors = [] } = await withIoTimeout(CHANGE_MS + keys.length * 20, (abortSignal) =>
        this.s3.client.send(command, { abortSignal }),
      );
      return errors.length === 0;
    } catch (error) {
      if (error instanceof S3ServiceException) return false;
      throw error;
    }
  }

  private async deleteSingly(keys: { Key: string | undefined }[]): Promise<void> {
    const { client, bucket } = this.s3;
    while (keys.length > 0) {
      const commands = keys
        .splice(-DELETES_AT_ONCE)
        .map((key) => new DeleteObjectCommand({ Bucket: bucket, ...key }));
      await Promise.all(
        commands.map((command) =>
          withIoTimeout(CHANGE_MS, (abortSignal) => client.send(command, { abortSignal })),
        ),
      );
    }
  }
}
