/** Which caches a root uses. They are the user's or the machine's, so they are in no file that travels with a project. */
import { join } from 'node:path';
import { cannot, ignoring, RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { makeFolder, readIfPresent, removeFile, UNREACHABLE, writeAtomically } from '../../base/fs/files';
import { requireTrusted } from '../../base/fs/trust';
import { trustedUsers } from '../../base/process/users';
import * as z from '../../base/zod';
import { exclusively } from '../../store/locking';
import { Root } from '../../store/root';
import { readKeyArgument } from '../format/minisign';
import { parseLocation, showUrl } from '../transport';
import { checkToken } from '../transport/tokens';
import { setCredentials, withStoredLogins } from './credentials';
import type { RepositorySpec } from './repository';

const URL_VARIABLE = 'ROPKG_CACHE_URL';

const storedSchema = z.object({ url: z.string(), key: z.string(), tokenFile: z.optional(z.string()) });
const fileSchema = z.object({ format: z.literal(1), caches: z.array(storedSchema) });

export type StoredCache = z.infer<typeof storedSchema>;

export interface CacheSetting {
  /** With no password. */
  address: string;
  spec: RepositorySpec;
  /** The file or the variable that names it. */
  from: string;
}

const cachesFile = (root: Root): string => join(root.config, 'caches.json');
const variable = (name: string): string | undefined => process.env[name]?.trim() || undefined;
/** Its password is stored under a name that no repository can have. */
const loginName = (address: string): string => `cache ${address}`;

export function addressOf(location: string): string {
  return showUrl(parseLocation(location));
}

function readStored(root: Root): StoredCache[] {
  const file = cachesFile(root);
  const text = readIfPresent(file);
  return text === undefined ? [] : parseJson(file, fileSchema, text.trim()).caches;
}

function settingsOf(root: Root): CacheSetting[] {
  return readStored(root).map(({ url, key, tokenFile }) => {
    const urls = withStoredLogins(root, { name: loginName(addressOf(url)), urls: [url], tokenFile });
    return { address: addressOf(url), spec: { urls, key, tokenFile }, from: cachesFile(root) };
  });
}

/** Nobody has checked who can write a root that the command does not work on. */
function settingsOfOther(root: Root): CacheSetting[] {
  const settings = ignoring(UNREACHABLE, () => settingsOf(root)) ?? [];
  if (settings.length > 0) requireTrusted(cachesFile(root), { users: trustedUsers(), acceptsHidden: true });
  return settings;
}

function settingOfVariables(url: string): CacheSetting {
  const key = variable('ROPKG_CACHE_KEY');
  const token = variable('ROPKG_CACHE_TOKEN');
  try {
    if (!key)
      throw new RopkgError('usage', 'ROPKG_CACHE_KEY is not set', { hint: "set it to the cache's public key." });
    const spec = { urls: [url], key: readKeyArgument(key), token: token && checkToken(token) };
    return { address: addressOf(url), spec, from: URL_VARIABLE };
  } catch (error) {
    throw cannot(`use the cache in ${URL_VARIABLE}`, error);
  }
}

/** In the order in which they are asked: the environment's, the root's, the user's and the machine's. */
export function listCaches(root: Root): CacheSetting[] {
  const url = variable(URL_VARIABLE);
  if (url?.toLowerCase() === 'none') return [];
  const others = [...new Set([Root.usual().path, '/'])].filter((path) => path !== root.path);
  const all = [
    ...(url ? [settingOfVariables(url)] : []),
    ...settingsOf(root),
    ...others.flatMap((path) => settingsOfOther(new Root(path))),
  ];
  return all.filter((each) => all.find(({ address }) => address === each.address) === each);
}

function writeStored(root: Root, caches: StoredCache[]): void {
  if (caches.length === 0) return removeFile(cachesFile(root));
  makeFolder(root.config);
  writeAtomically(cachesFile(root), `${JSON.stringify({ format: 1, caches }, null, 2)}\n`, { durable: true });
}

/** A cache that the root has already keeps its place, and gets the new key, token and password. */
export function addCache(root: Root, cache: StoredCache, dryRun: boolean): void {
  const address = addressOf(cache.url);
  const fresh = { ...cache, url: address };
  const withFresh = (): StoredCache[] => {
    const stored = readStored(root);
    const index = stored.findIndex(({ url }) => addressOf(url) === address);
    return index < 0 ? [...stored, fresh] : stored.with(index, fresh);
  };
  // A dry run fails for a damaged file too.
  withFresh();
  if (dryRun) return;
  exclusively(root, () => {
    setCredentials(root, loginName(address), [cache.url]);
    writeStored(root, withFresh());
  });
}

export function removeCache(root: Root, location: string, dryRun: boolean): void {
  const address = addressOf(location);
  const isOther = ({ url }: StoredCache): boolean => addressOf(url) !== address;
  if (readStored(root).every(isOther)) {
    const elsewhere = listCaches(root).find((each) => each.address === address);
    throw new RopkgError('not-found', `this root has no cache ${address}`, {
      hint: elsewhere ? `it is set in ${elsewhere.from}.` : '`ropkg cache list` shows the caches.',
    });
  }
  if (dryRun) return;
  exclusively(root, () => {
    writeStored(root, readStored(root).filter(isOther));
    setCredentials(root, loginName(address), []);
  });
}
