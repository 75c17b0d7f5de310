/** Downloads through apt-helper, with no login among its arguments, which every user can read. */

import { join } from 'node:path';
import { ignoring } from '../../../base/errors';
import { readIfPresent, removeFile, uniqueSuffix, writeAtomically } from '../../../base/fs/files';
import { lazy } from '../../../base/lazy';
import { runTool } from '../../../base/process/tools';
import { decodeLogin, type Login } from '../../../mirror/transport/logins';
import type { WantedFile } from '../client';
import { parseAptAddress } from '../logins';
import { classifyFailure } from './failures';

const loadDownload = lazy<typeof import('../download')>(() => require('../download'));

/** Keeps a command line well under the kernel's limit. */
const FILES_PER_CALL = 500;

interface AptCall {
  flags: string[];
  /** For temporary files. */
  folder: string;
}

/** Files that are fetched with the same login, or with none. Their addresses are without it. */
interface Batch {
  site: string;
  login: Login | undefined;
  files: WantedFile[];
}

function toBatches(files: WantedFile[]): Batch[] {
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

function checksumWords({ sha256, sha512 }: WantedFile): string[] {
  if (sha512) return [`SHA512:${sha512}`];
  return sha256 ? [`SHA256:${sha256}`] : [];
}

async function runHelper(files: WantedFile[], flags: string[]): Promise<void> {
  for (let at = 0; at < files.length; at += FILES_PER_CALL) {
    const words = files.slice(at, at + FILES_PER_CALL).flatMap((file) => [file.uri, file.path, ...checksumWords(file)]);
    await runTool('apt-helper', [...flags, '-qq', 'download-file', ...words]).catch((error: unknown) => {
      throw classifyFailure(error);
    });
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

async function fetchWithoutApt(file: WantedFile, { username, password }: Login): Promise<void> {
  const login = [username, password].map(encodeURIComponent).join(':');
  await loadDownload().downloadOrExplain({ ...file, uri: file.uri.replace('://', `://${login}@`) }, file.uri);
}

export async function downloadFiles(files: WantedFile[], call: AptCall): Promise<void> {
  for (const batch of toBatches(files)) {
    const { login } = batch;
    if (!login) await runHelper(batch.files, call.flags);
    // auth.conf has no way to write a space.
    else if (/\s/.test(login.username + login.password))
      for (const file of batch.files) await fetchWithoutApt(file, login);
    else await runHelperWithLogin(batch, login, call);
  }
}
