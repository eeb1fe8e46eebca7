import { S3Client, type S3ClientConfig } from '@aws-sdk/client-s3';

export interface BucketAddress {
  /** `s3://bucket/prefix` */
  readonly from: string;
  readonly endpoint?: string;
  readonly region?: string;
}

export interface OpenBucket {
  readonly client: S3Client;
  readonly bucket: string;
  /** Empty, or ends in a slash. */
  readonly prefix: string;
}

async function regionFromEnvironment(): Promise<string> {
  const probe = new S3Client({});
  // Compatible stores ignore the region, and S3 itself redirects from this one to the right one.
  const region = await probe.config.region().catch(() => 'us-east-1');
  probe.destroy();
  return region;
}

export function openBucket(
  { from, endpoint, region }: BucketAddress,
  requestHandler?: S3ClientConfig['requestHandler'],
): OpenBucket {
  const [bucket = '', ...folders] = from.slice('s3://'.length).split('/').filter(Boolean);
  const isCompatibleStore = Boolean(
    endpoint ?? process.env.AWS_ENDPOINT_URL_S3 ?? process.env.AWS_ENDPOINT_URL,
  );
  let found: Promise<string> | undefined;
  const client = new S3Client({
    endpoint,
    region: region ?? ((): Promise<string> => (found ??= regionFromEnvironment())),
    forcePathStyle: isCompatibleStore,
    followRegionRedirects: true,
    // Not every compatible store knows the newer checksums.
    requestChecksumCalculation: 'WHEN_REQUIRED',
    responseChecksumValidation: 'WHEN_REQUIRED',
    maxAttempts: 2,
    requestHandler,
  });
  // Calls on the bucket itself are sent without the closing slash, as other SDKs do. Some stores misread the signature with it.
  client.middlewareStack.add(
    (next) => (call) => {
      const request = call.request as { path: string };
      if (isCompatibleStore && request.path === `/${bucket}/`) request.path = `/${bucket}`;
      return next(call);
    },
    { step: 'build' },
  );
  return { client, bucket, prefix: folders.map((folder) => `${folder}/`).join('') };
}
