/** The logins of a root's repositories. Everyone may read system.toml, so they are in a file for the owner alone. */
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, removeFile, withFile, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import type { Root } from '../../store/root';
import { parseLocation, showUrl } from '../transport';
import { loginOf, withLogin } from '../transport/logins';
import type { RepositorySpec } from './repository';

const credentialSchema = z.object({
  repository: z.string(),
  address: z.string(),
  username: z.string(),
  password: z.string(),
});
const fileSchema = z.object({ format: z.literal(1), logins: z.array(credentialSchema) });

export type Credential = z.infer<typeof credentialSchema>;

export function credentialsFile(root: Root): string {
  return join(root.config, 'credentials.json');
}

function readCredentials(root: Root): Credential[] {
  const text = readIfPresent(credentialsFile(root));
  return text === undefined ? [] : parseJson(credentialsFile(root), fileSchema, text).logins;
}

/** The logins that are written into a repository's addresses. */
export function credentialsIn({ name, urls }: { name: string; urls: string[] }): Credential[] {
  return urls.flatMap((location) => {
    const url = parseLocation(location);
    const login = loginOf(url);
    return login ? { repository: name, address: showUrl(url), ...login } : [];
  });
}

/** The caller holds the root's lock. The file is on disk at the return, so the caller may delete the only other copy. */
export function changeCredentials(root: Root, change: (stored: Credential[]) => Credential[]): void {
  const stored = readCredentials(root);
  const logins = change(stored);
  if (JSON.stringify(logins) === JSON.stringify(stored)) return;
  if (logins.length === 0) return removeFile(credentialsFile(root));
  makeFolder(root.config);
  const text = `${JSON.stringify({ format: 1, logins }, null, 2)}\n`;
  writeAtomically(credentialsFile(root), text, { mode: 0o600, exactMode: true, durable: true });
  withFile(root.config, 'r', process.getBuiltinModule('node:fs').fsyncSync);
}

/** Replaces all that is stored for the repository. */
export function setCredentials(root: Root, name: string, urls: string[]): void {
  const fresh = credentialsIn({ name, urls });
  const change = (stored: Credential[]): Credential[] => [
    ...stored.filter((each) => each.repository !== name),
    ...fresh,
  ];
  // Whoever may edit system.toml and not read the logins can still add and remove repositories that have none.
  ignoring(fresh.length > 0 ? [] : ['EACCES'], () => changeCredentials(root, change));
}

/**
 * The repository's addresses, each with the login that is stored for exactly that address. A login that is stored
 * under another name serves too, unless the repository has a token. A user who cannot read the file gets none.
 */
export function withStoredLogins(root: Root, { name, urls, token, tokenFile }: RepositorySpec): string[] {
  let stored: Credential[] | undefined;
  return urls.map((location) => {
    const url = parseLocation(location);
    if (url.protocol === 'file:' || loginOf(url)) return location;
    stored ??= ignoring(['EACCES', 'ENOTDIR'], () => readCredentials(root)) ?? [];
    const here = stored.filter(({ address }) => address === showUrl(url));
    const login = here.find(({ repository }) => repository === name) ?? (token || tokenFile ? undefined : here[0]);
    return withLogin(url, login).href;
  });
}
