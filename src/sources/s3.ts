import { addAbortSignal } from 'node:stream';

import { GetObjectCommand, ListObjectsV2Command, S3ServiceException } from '@aws-sdk/client-s3';

import type { Limits } from '../config/schema.js';
import { Problem } from '../errors.js';
import { traceHeaders } from '../tracing.js';
import type { Backoff } from './backoff.js';
import { discard, withinTime } from './body.js';
import { cacheControlOf, headerOf, type HttpResponse, readFile } from './response.js';
import { type BucketAddress, type OpenBucket, openBucket } from './s3-client.js';
import { originOf, type SdkRequest } from './s3-proxy.js';
import { type Fetched, type NotModified, Refusal, type Source, type Validators } from './source.js';
import { ifSendable } from './validators.js';

const MISSING = new Set(['NoSuchKey', 'NotFound', 'KeyTooLongError']);

/** Sees each request as it is sent, and its answer before the SDK reads it or tries again. */
const ON_THE_WIRE = { step: 'deserialize', priority: 'low' } as const;

/** The ETag is signed as UTF-8 and sent as Latin-1, so only ASCII keeps the signature right. */
function conditionOf(known: Validators | undefined): string | undefined {
  const etag = ifSendable(known?.etag);
  return etag && /^[ -~]+$/.test(etag) ? etag : undefined;
}

function problemOf(error: S3ServiceException, bucket: string): Problem {
  // Bad credentials are a 403 too, but one with a code of its own.
  const isBare403 = error.$metadata.httpStatusCode === 403 && !('Code' in error && error.Code);
  if (error.name !== 'AccessDenied' && !isBare403)
    return Problem.from(error, MISSING.has(error.name) ? 'not_found' : 'origin_failed');
  return new Refusal(
    `The bucket ${bucket} answered ${isBare403 ? '403' : 'AccessDenied'}. Either the credentials lack s3:GetObject, or the key is missing and they lack s3:ListBucket, without which S3 does not say so.`,
    { cause: error },
  );
}

export class S3Source implements Source {
  readonly isLocal = false;
  private readonly s3: OpenBucket;

  constructor(
    address: BucketAddress,
    private readonly limits: Limits,
    backoff: Backoff,
  ) {
    this.s3 = openBucket(address);
    this.s3.client.middlewareStack.add(
      (next) => async (call) => {
        const request = call.request as SdkRequest;
        const origin = originOf(request);
        Object.assign(request.headers, traceHeaders());
        backoff.refuseIfPaused(origin);
        const result = await next(call);
        const response = result.response as HttpResponse;
        try {
          backoff.heed(origin, response);
        } catch (error) {
          discard(response.body);
          throw error;
        }
        return result;
      },
      ON_THE_WIRE,
    );
  }

  fetch(path: string, known?: Validators): Promise<Fetched | NotModified> {
    return withinTime(this.limits.fetchTime, async (signal) => {
      const condition = conditionOf(known);
      const response = await this.getObject(this.s3.prefix + path, condition, signal);
      const cacheControl = cacheControlOf(response);
      if (response.statusCode === 304) {
        if (condition === undefined) throw new Error('The store answered 304 to a request with no condition');
        return { cacheControl };
      }
      addAbortSignal(signal, response.body);
      const bytes = await readFile(response, this.limits.sourceSize);
      return { bytes, cacheControl, validators: { etag: ifSendable(headerOf(response, 'etag')) } };
    });
  }

  async *list(folder: string): AsyncGenerator<string> {
    const { client, bucket: Bucket, prefix } = this.s3;
    let ContinuationToken: string | undefined;
    do {
      const command = new ListObjectsV2Command({ Bucket, Prefix: prefix + folder, ContinuationToken });
      // The SDK's own paginator has no time limit for a page, and would wait for a silent bucket for ever.
      const page = await withinTime(this.limits.fetchTime, (abortSignal) =>
        client.send(command, { abortSignal }),
      );
      for (const { Key = '' } of page.Contents ?? []) yield Key.slice(prefix.length);
      ContinuationToken = page.NextContinuationToken;
    } while (ContinuationToken);
  }

  close(): Promise<void> {
    this.s3.client.destroy();
    return Promise.resolve();
  }

  /** Gives the answer as it came, since the SDK's account of it leaves out how its body ends. */
  private async getObject(key: string, etag: string | undefined, signal: AbortSignal): Promise<HttpResponse> {
    const { client, bucket } = this.s3;
    const command = new GetObjectCommand({ Bucket: bucket, Key: key, IfNoneMatch: etag });
    let response: HttpResponse | undefined;
    command.middlewareStack.add(
      (next) => async (call) => {
        const result = await next(call);
        response = result.response as HttpResponse;
        // The SDK would fail the read over a date that it cannot parse, and only the ETag is used.
        Reflect.deleteProperty(response.headers, 'last-modified');
        return result;
      },
      ON_THE_WIRE,
    );
    await client.send(command, { abortSignal: signal }).catch((error: unknown) => {
      if (!(error instanceof S3ServiceException)) throw error;
      if (error.$metadata.httpStatusCode !== 304) throw problemOf(error, bucket);
    });
    if (!response) throw new Error('The store sent no answer');
    return response;
  }
}
