/** Fetches a .deb that has left the archive from a snapshot service, by the interface that Debian's own has. */
import { readFileSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { removeFile } from '../../base/fs/files';
import * as z from '../../base/zod';
import type { LockedDeb } from '../../store/manifest';
import { FileGoneError } from './client';
import { download } from './download';

const MAX_LISTING = 2 ** 20;

const listingSchema = z.object({
  result: z.array(z.object({ architecture: z.string(), hash: z.string().check(z.regex(/^[0-9a-f]{40,128}$/)) })),
});

export function snapshotAddress(): string | undefined {
  return process.env.ROPKG_DEBIAN_SNAPSHOT?.trim().replace(/\/+$/, '') || undefined;
}

/** The service's names for the files of this version. `scratch` is a path that it may write. */
async function listFiles(address: string, deb: LockedDeb, arch: string, scratch: string): Promise<string[]> {
  const uri = `${address}/mr/binary/${encodeURIComponent(deb.name)}/${encodeURIComponent(deb.version)}/binfiles`;
  try {
    await download({ uri, path: scratch }, { limit: MAX_LISTING });
    const { result } = parseJson('its list of files', listingSchema, readFileSync(scratch, 'utf8'));
    return result.filter(({ architecture }) => architecture === arch || architecture === 'all').map(({ hash }) => hash);
  } catch (error) {
    if (error instanceof FileGoneError) return [];
    throw error;
  } finally {
    removeFile(scratch);
  }
}

/** Nothing there is signed, so `deb` must have a digest. Returns false if the service does not know the version. */
export async function fetchSnapshot(address: string, deb: LockedDeb, arch: string, path: string): Promise<boolean> {
  const hashes = await listFiles(address, deb, arch, path);
  for (const hash of hashes) {
    try {
      await download({ uri: `${address}/file/${hash}`, path, sha256: deb.sha256, sha512: deb.sha512 });
      return true;
    } catch (error) {
      // Debian's archives and its ports may each have had a file of this version.
      if (!(error instanceof RopkgError && error.code === 'damaged')) throw error;
    }
  }
  if (hashes.length > 0) throw new RopkgError('damaged', "its file does not have the lock's digest");
  return false;
}
