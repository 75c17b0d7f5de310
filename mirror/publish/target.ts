/** Opens the folder or the bucket that a user has named. */
import { fileURLToPath } from 'node:url';
import { cannot, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { withWorkspace } from '../../store/workspace';
import type { Bucket } from '../bucket/bucket';
import type { ClientOptions } from '../client/repository';
import { parseLocation } from '../transport';
import { RepositoryFolder } from './folder';
import type { Storage } from './storage';

const loadBucket = lazy<typeof import('../bucket/bucket')>(() => require('../bucket/bucket'));

/** Besides URLs, this fits `s3:/bucket` and rsync's `host:/path`. None is meant as a folder with a colon in its name. */
const ADDRESS = /^[^/]+:\/|^[^/]+@[^/]+:|^s3:/i;

export function isBucketAddress(address: string): boolean {
  return /^s3:\/\//i.test(address.trim());
}

/** From a path or a file URL. `hint` says what to do about any other address. */
export function folderAt(address: string, hint: string): RepositoryFolder {
  const text = address.trim();
  if (!text) throw new RopkgError('usage', 'the name of the folder is empty');
  const isFileUrl = /^file:\/\//i.test(text);
  if (!isFileUrl && ADDRESS.test(text))
    throw new RopkgError('usage', `cannot write to ${text}: it is not a folder on this machine`, { hint });
  return new RepositoryFolder(isFileUrl ? fileURLToPath(parseLocation(text)) : address, { clearsLeftovers: true });
}

export function openBucket(address: string, workspace: string): Promise<Bucket> {
  const [name = '', ...folders] = address.trim().slice('s3://'.length).split('/');
  if (!/^[a-z0-9][\w.-]{1,254}$/i.test(name) || folders.some((folder) => /^\.\.?$|[\p{Cc}\\?#]/u.test(folder)))
    throw new RopkgError('usage', `${JSON.stringify(address)} is not the address of a bucket`, {
      hint: 'write s3://BUCKET or s3://BUCKET/FOLDER. AWS_ENDPOINT_URL names a server other than AWS.',
    });
  const prefix = folders.map((folder) => folder && `${folder}/`).join('');
  return loadBucket().Bucket.open(name, prefix, workspace);
}

/** Runs `use` with the target, and with a folder for large files on their way. A dry run must not write to either. */
export async function withTarget<Result>(
  { root, dryRun }: ClientOptions,
  action: string,
  address: string,
  use: (storage: Storage, workspace: string) => Promise<Result>,
): Promise<Result> {
  const hint = 'name a folder or s3://BUCKET/FOLDER. AWS_ENDPOINT_URL names a server other than AWS.';
  const folder = isBucketAddress(address) ? undefined : folderAt(address, hint);
  const run = async (workspace: string): Promise<Result> =>
    use(folder ?? (await openBucket(address, workspace)), workspace);
  return (dryRun ? run(root.work) : withWorkspace(root, run)).catch((error: unknown) => {
    throw cannot(`${action} ${folder?.path ?? address.trim()}`, error);
  });
}
