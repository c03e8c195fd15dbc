import { AwsV4Signer } from 'aws4fetch';
import { isHttpUrl } from '../../base/check.ts';
import type { HttpServer } from './http.ts';
import { RemoteError, type Variables } from './remote-cache.ts';

/** A bucket of Amazon S3, or of a compatible store at `AWS_ENDPOINT_URL`. With no key, requests are anonymous. */
export function s3Server(address: string, env: Variables): HttpServer {
  const [bucket = '', ...prefix] = address.slice('s3://'.length).split('/').filter(Boolean);
  const region = env.AWS_REGION || env.AWS_DEFAULT_REGION || 'us-east-1';
  const endpoint = env.AWS_ENDPOINT_URL_S3 || env.AWS_ENDPOINT_URL;
  const [accessKeyId = '', secretAccessKey = '', sessionToken = ''] = [
    env.AWS_ACCESS_KEY_ID,
    env.AWS_SECRET_ACCESS_KEY,
    env.AWS_SESSION_TOKEN,
  ].map((value) => value?.trim());
  const cache = new Map<string, ArrayBuffer>();

  return {
    name: ['s3:/', bucket, ...prefix].join('/'),
    async locate(method, path) {
      const url = new URL([bucketUrl(bucket, region, endpoint), ...prefix.map(encodeURIComponent), path].join('/'));
      if (!accessKeyId && !secretAccessKey) return { url, headers: {} };
      if (!accessKeyId || !secretAccessKey || /[^ -~]/.test(accessKeyId + sessionToken))
        throw new RemoteError('needs a valid AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY');
      const keys = { accessKeyId, secretAccessKey, sessionToken };
      const { headers } = await new AwsV4Signer({
        method,
        url: url.href,
        service: 's3',
        region,
        cache,
        ...keys,
      }).sign();
      return { url, headers: Object.fromEntries(headers) };
    },
    checkMiss(excerpt) {
      // Uploads are still tried, since some stores make the bucket on the first one.
      if (excerpt.includes('<Code>NoSuchBucket</Code>'))
        throw new RemoteError('is in a bucket that does not exist', 'nothing', 'check its name, or create it');
    },
    advise(status, transfer) {
      if (status === 404) return 'check that the bucket exists';
      if (status === 400 && transfer === 'blob upload') return 'the file may be over its limit for one upload';
      if (status >= 300 && status <= 400) return 'check AWS_REGION, and that the credentials have not expired';
      if (status !== 401 && status !== 403) return undefined;
      if (!accessKeyId) return 'set AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY';
      // S3 answers 403 for a missing object unless the key may also list the bucket.
      if (transfer === 'download') return 'check the credentials, which need s3:GetObject and s3:ListBucket';
      return 'allow s3:PutObject, or use --remote-cache-read-only';
    },
  };
}

function bucketUrl(bucket: string, region: string, endpoint: string | undefined): string {
  if (endpoint && !isHttpUrl(endpoint)) throw new RemoteError('needs an AWS_ENDPOINT_URL with http:// or https://');
  if (endpoint) return `${endpoint.replace(/\/+$/, '')}/${bucket}`;
  if (!/^[a-z\d-]+$/.test(region)) throw new RemoteError('needs an AWS_REGION such as eu-west-1');
  const host = `s3.${region}.amazonaws.com${region.startsWith('cn-') ? '.cn' : ''}`;
  // Amazon's certificate does not cover a bucket's name with a dot in it.
  return /^[a-z\d-]+$/.test(bucket) ? `https://${bucket}.${host}` : `https://${host}/${bucket}`;
}
