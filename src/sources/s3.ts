import { addAbortSignal, Readable } from 'node:stream';

import { GetObjectCommand, paginateListObjectsV2, S3Client, S3ServiceException } from '@aws-sdk/client-s3';

import type { Limits, SourceSettings } from '../config/schema.js';
import { Problem } from '../errors.js';
import { decompress, readBody, withinTime } from './body.js';
import type { Fetched, Source, Validators } from './source.js';

/** S3 answers AccessDenied for a missing key, unless the caller may also list the bucket. */
const MISSING = new Set(['NoSuchKey', 'NotFound', 'AccessDenied', 'KeyTooLongError']);

async function regionFromEnvironment(): Promise<string> {
  const probe = new S3Client({});
  // Compatible stores ignore the region, and S3 itself redirects from this one to the right one.
  const region = await probe.config.region().catch(() => 'us-east-1');
  probe.destroy();
  return region;
}

export class S3Source implements Source {
  readonly isLocal = false;
  private readonly bucket: string;
  private readonly prefix: string;
  private readonly client: S3Client;

  constructor(
    { from, endpoint, region }: SourceSettings,
    private readonly limits: Limits,
  ) {
    const [bucket = '', ...folders] = from.slice('s3://'.length).split('/').filter(Boolean);
    this.bucket = bucket;
    this.prefix = folders.map((folder) => `${folder}/`).join('');
    const isCompatibleStore = Boolean(
      endpoint ?? process.env.AWS_ENDPOINT_URL_S3 ?? process.env.AWS_ENDPOINT_URL,
    );
    let found: Promise<string> | undefined;
    this.client = new S3Client({
      endpoint,
      region: region ?? ((): Promise<string> => (found ??= regionFromEnvironment())),
      forcePathStyle: isCompatibleStore,
      followRegionRedirects: true,
      responseChecksumValidation: 'WHEN_REQUIRED',
      maxAttempts: 2,
    });
  }

  fetch(path: string, known?: Validators): Promise<Fetched | undefined> {
    return withinTime(this.limits.fetchTime, async (signal) => {
      try {
        return await this.getObject(this.prefix + path, known, signal);
      } catch (error) {
        if (!(error instanceof S3ServiceException)) throw error;
        if (error.$metadata.httpStatusCode === 304) return undefined;
        throw Problem.from(error, MISSING.has(error.name) ? 'not_found' : 'origin_failed');
      }
    });
  }

  async *list(folder: string): AsyncGenerator<string> {
    for await (const page of paginateListObjectsV2(
      { client: this.client },
      { Bucket: this.bucket, Prefix: this.prefix + folder },
    )) {
      for (const { Key = '' } of page.Contents ?? []) yield Key.slice(this.prefix.length);
    }
  }

  close(): Promise<void> {
    this.client.destroy();
    return Promise.resolve();
  }

  private async getObject(key: string, known: Validators | undefined, signal: AbortSignal): Promise<Fetched> {
    const command = new GetObjectCommand({ Bucket: this.bucket, Key: key, IfNoneMatch: known?.etag });
    const object = await this.client.send(command, { abortSignal: signal });
    if (!(object.Body instanceof Readable)) throw new Error('The store sent no body');
    const { sourceSize } = this.limits;
    const sent = await readBody(addAbortSignal(signal, object.Body), object.ContentLength, sourceSize);
    return {
      bytes: await decompress(sent, sourceSize, object.ContentEncoding),
      validators: { etag: object.ETag },
    };
  }
}
