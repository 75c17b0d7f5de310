/** Downloads one address into a file, and tries again after a failure that may pass. */
import { closeSync, ftruncateSync, openSync } from 'node:fs';
import { writeFully } from '../../base/fs/files';
import { get } from './index';
import { type Download, StatusError } from './request';
import { type RetryOptions, withRetries } from './retry';

const RANGE_NOT_SATISFIABLE = 416;

export interface SaveOptions extends Pick<RetryOptions, 'report' | 'impatient'> {
  /** Go on where a try was cut off. Only for a file with a checksum, which would show two parts of different files. */
  resumes?: boolean | undefined;
}

/** Keeps the bytes as they are, whatever Content-Encoding they are labelled with. Returns how many there are. */
export async function saveFile(
  request: Pick<Download, 'url' | 'limit' | 'authorization' | 'revalidate'>,
  path: string,
  { resumes, ...options }: SaveOptions = {},
): Promise<number> {
  const fd = openSync(path, 'w');
  let size = 0;
  const write = (chunk: Buffer): void => {
    writeFully(fd, chunk, size);
    size += chunk.length;
  };
  const attempt = async (): Promise<void> => {
    try {
      await get({ ...request, start: size, raw: true, write });
    } catch (error) {
      if (!resumes || (error instanceof StatusError && error.status === RANGE_NOT_SATISFIABLE)) {
        ftruncateSync(fd);
        size = 0;
      }
      throw error;
    }
  };
  try {
    await withRetries(request.url, attempt, { ...options, progress: () => size });
    return size;
  } finally {
    closeSync(fd);
  }
}
