/** Fetches one file of an archive, and checks its size and checksum. */
import { closeSync, ftruncateSync, openSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';
import { RopkgError } from '../../base/errors';
import { removeFile, writeFully } from '../../base/fs/files';
import { get } from '../../mirror/transport';
import { basicAuthorization, decodeLogin } from '../../mirror/transport/logins';
import { StatusError } from '../../mirror/transport/request';
import { hasChecksum } from './checksums';
import type { WantedFile } from './client';
import { parseAptAddress } from './logins';

const MAX_FILE = 2 ** 36;
const RETRIES = 3;
const FIRST_PAUSE_MS = 100;

export interface DownloadOptions {
  /** For a file whose size is not known. */
  limit?: number;
  /** Try only once. */
  impatient?: boolean | undefined;
}

export function isMissing(error: unknown): boolean {
  return error instanceof StatusError && error.code === 'not-found';
}

function toRequest(uri: string): { url: URL; authorization: string | undefined } {
  const { site, login, path } = parseAptAddress(uri);
  const address = (site + path).replace(/^copy:/, 'file:').replace(/[#?]/g, encodeURIComponent);
  if (!/^(https?:\/\/|file:\/(\/\/|[^/]))/.test(address) || !URL.canParse(address))
    throw new RopkgError('invalid', 'without apt, an address must be an http, https or file URL');
  return { url: new URL(address), authorization: login && basicAuthorization(decodeLogin(login)) };
}

/** A try that is cut off is taken up where it ended. */
async function receive(fd: number, { uri, size }: WantedFile, options: DownloadOptions): Promise<void> {
  const request = { ...toRequest(uri), limit: size ?? options.limit ?? MAX_FILE, raw: true };
  let position = 0;
  const write = (chunk: Buffer): void => {
    writeFully(fd, chunk, position);
    position += chunk.length;
  };
  for (let tries = 0; ; tries++) {
    try {
      await get({ ...request, start: position, write });
      if (size === undefined || position === size) return;
      throw new RopkgError('damaged', `it has ${position} bytes, and the index says ${size}`);
    } catch (error) {
      if (!(error instanceof RopkgError && error.retryable) || options.impatient || tries === RETRIES) throw error;
      // With no checksum, nothing would show that the two parts are of different files.
      if (size === undefined || error instanceof StatusError) {
        ftruncateSync(fd);
        position = 0;
      }
      await setTimeout(FIRST_PAUSE_MS * 2 ** tries);
    }
  }
}

/** `file.uri` has its login. After a failure there is no file. */
export async function download(file: WantedFile, options: DownloadOptions = {}): Promise<void> {
  const { path, sha256 = '', sha512 } = file;
  const fd = openSync(path, 'w');
  try {
    await receive(fd, file, options);
    if ((sha256 || sha512) && !(await hasChecksum(path, { sha256, sha512 })))
      throw new RopkgError('damaged', `its ${sha512 ? 'SHA-512' : 'SHA-256'} differs from the index`);
  } catch (error) {
    removeFile(path);
    throw error;
  } finally {
    closeSync(fd);
  }
}
