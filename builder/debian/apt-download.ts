/** Downloads through apt-helper, with no login among its arguments, which every user can read. */
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { cannot, ignoring, RopkgError } from '../../base/errors';
import { readIfPresent, removeFile, uniqueSuffix, writeAtomically, writeFully } from '../../base/files';
import { runTool } from '../../base/tools';
import { basicAuthorization, decodeLogin, type Login } from '../../mirror/transport/logins';
import { parseAptAddress } from './apt-logins';
import { hasChecksum } from './checksums';

/** Keeps a command line well under the kernel's limit. */
const FILES_PER_CALL = 500;
const MAX_FILE = 2 ** 36;

export interface AptDownload {
  uri: string;
  path: string;
  /** Either all files of a call have one, or there is only one file. */
  sha256?: string;
  /** Is checked in place of `sha256`. */
  sha512?: string | undefined;
}

interface AptCall {
  flags: string[];
  /** For temporary files. */
  folder: string;
}

/** Files that are fetched with the same login, or with none. Their addresses are without it. */
interface Batch {
  site: string;
  login: Login | undefined;
  files: AptDownload[];
}

function toBatches(files: AptDownload[]): Batch[] {
  const batches = new Map<string, Batch>();
  for (const file of files) {
    const { site, login, path } = parseAptAddress(file.uri);
    const id = login ? JSON.stringify([site, login]) : '';
    const batch = batches.get(id) ?? { site, login: login && decodeLogin(login), files: [] };
    batch.files.push({ ...file, uri: site + path });
    batches.set(id, batch);
  }
  return [...batches.values()];
}

function checksumWords({ sha256, sha512 }: AptDownload): string[] {
  if (sha512) return [`SHA512:${sha512}`];
  return sha256 ? [`SHA256:${sha256}`] : [];
}

async function runHelper(files: AptDownload[], flags: string[]): Promise<void> {
  for (let at = 0; at < files.length; at += FILES_PER_CALL) {
    const words = files.slice(at, at + FILES_PER_CALL).flatMap((file) => [file.uri, file.path, ...checksumWords(file)]);
    await runTool('apt-helper', [...flags, '-qq', 'download-file', ...words]);
  }
}

/** The host's auth.conf may have the login of a proxy, or of a server that a source redirects to. */
async function hostAuthConf(): Promise<string> {
  const path = /'(.*)'/.exec(await runTool('apt-config', ['shell', 'file', 'Dir::Etc::netrc/f']))?.[1];
  return (path && ignoring(['EACCES'], () => readIfPresent(path))) ?? '';
}

async function runHelperWithLogin({ site, files }: Batch, login: Login, { flags, folder }: AptCall): Promise<void> {
  const file = join(folder, `private-${uniqueSuffix()}-auth.conf`);
  const words = [login.username && `login ${login.username}`, login.password && `password ${login.password}`];
  const entry = `machine ${site} ${words.filter(Boolean).join(' ')}\n`;
  writeAtomically(file, entry + (await hostAuthConf()), { mode: 0o600 });
  try {
    await runHelper(files, [...flags, '-o', `Dir::Etc::netrc=${file}`]);
  } finally {
    removeFile(file);
  }
}

async function fetchWithoutApt({ uri, path, sha256, sha512 }: AptDownload, login: Login): Promise<void> {
  const { get }: typeof import('../../mirror/transport') = require('../../mirror/transport');
  const fd = openSync(path, 'w');
  let position = 0;
  const write = (chunk: Buffer): void => {
    writeFully(fd, chunk, position);
    position += chunk.length;
  };
  try {
    const authorization = basicAuthorization(login);
    await get({ url: new URL(uri), start: 0, limit: MAX_FILE, write, authorization, raw: true });
    if (sha256 && !(await hasChecksum(path, { sha256, sha512 })))
      throw new RopkgError('damaged', `its ${sha512 ? 'SHA-512' : 'SHA-256'} differs from the index`);
  } catch (error) {
    removeFile(path);
    throw cannot(`fetch ${uri}`, error);
  } finally {
    closeSync(fd);
  }
}

export async function downloadFiles(files: AptDownload[], call: AptCall): Promise<void> {
  for (const batch of toBatches(files)) {
    const { login } = batch;
    if (!login) await runHelper(batch.files, call.flags);
    // auth.conf has no way to write a space.
    else if (/\s/.test(login.username + login.password))
      for (const file of batch.files) await fetchWithoutApt(file, login);
    else await runHelperWithLogin(batch, login, call);
  }
}
