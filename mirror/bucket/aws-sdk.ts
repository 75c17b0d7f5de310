/** The part of AWS's SDK that ropkg uses. It is bundled as one file of its own, which only a bucket's address loads. */
export {
  DeleteObjectCommand,
  GetObjectCommand,
  HeadObjectCommand,
  PutObjectCommand,
  paginateListObjectsV2,
  S3Client,
  S3ServiceException,
} from '@aws-sdk/client-s3';
export { fromEnv } from '@aws-sdk/credential-provider-env';
export { fromIni } from '@aws-sdk/credential-provider-ini';
export { fromTokenFile } from '@aws-sdk/credential-provider-web-identity';
export { Upload } from '@aws-sdk/lib-storage';
export { getProfileName, parseKnownFiles } from '@smithy/core/config';
export { buildQueryString, type HttpRequest, HttpResponse } from '@smithy/core/protocols';
