/** Fetches one file of an archive with ropkg's own HTTP client, and checks its size and checksum. */
import { cannot, RopkgError } from '../../base/errors';
import { removeFile } from '../../base/fs/files';
import { basicAuthorization, decodeLogin } from '../../mirror/transport/logins';
import { StatusError } from '../../mirror/transport/request';
import { saveFile } from '../../mirror/transport/save';
import { hasChecksum } from './checksums';
import { canChange, type FetchOptions, FileForbiddenError, FileGoneError, type WantedFile } from './client';
import { parseAptAddress } from './logins';

const MAX_FILE = 2 ** 36;
const FORBIDDEN = 403;

export interface DownloadOptions extends FetchOptions {
  /** For a file whose size is not known. */
  limit?: number;
}

function toRequest(uri: string): { url: URL; authorization: string | undefined; revalidate: boolean } {
  const { site, login, path } = parseAptAddress(uri);
  const address = (site + path).replace(/^copy:/, 'file:').replace(/[#?]/g, encodeURIComponent);
  if (!/^(https?:\/\/|file:\/(\/\/|[^/]))/.test(address) || !URL.canParse(address))
    throw new RopkgError('invalid', 'without apt, an address must be an http, https or file URL');
  const authorization = login && basicAuthorization(decodeLogin(login));
  return { url: new URL(address), authorization, revalidate: canChange(path) };
}

/** Gives the failures that callers tell apart their own types. */
function classify(error: unknown): unknown {
  if (!(error instanceof StatusError)) return error;
  if (error.code === 'not-found')
    return new FileGoneError(error.code, 'the archive does not have it', { cause: error });
  return error.status === FORBIDDEN ? new FileForbiddenError(error.code, error.message, { cause: error }) : error;
}

/** `file.uri` has its login. After a failure there is no file. */
export async function download(
  file: WantedFile,
  { limit = MAX_FILE, ...options }: DownloadOptions = {},
): Promise<void> {
  const { uri, path, size, sha256 = '', sha512 } = file;
  const isChecked = Boolean(sha256 || sha512);
  try {
    const received = await saveFile({ ...toRequest(uri), limit: size ?? limit }, path, {
      ...options,
      resumes: isChecked,
    });
    if (size !== undefined && received !== size)
      throw new RopkgError('damaged', `it has ${received} bytes, and the index says ${size}`);
    if (isChecked && !(await hasChecksum(path, { sha256, sha512 })))
      throw new RopkgError('damaged', `its ${sha512 ? 'SHA-512' : 'SHA-256'} differs from the index`);
  } catch (error) {
    removeFile(path);
    throw classify(error);
  }
}

/** Like `download`, but the error names the file. `shownUri` is its address without the login. */
export async function downloadOrExplain(file: WantedFile, shownUri: string, options?: FetchOptions): Promise<void> {
  try {
    await download(file, options);
  } catch (error) {
    const named = cannot(`fetch ${shownUri}`, error);
    const Kind = [FileGoneError, FileForbiddenError].find((each) => error instanceof each);
    throw Kind && named instanceof RopkgError ? new Kind(named.code, named.message, { cause: error }) : named;
  }
}
