/** Keeps the logins in apt's sources out of the cache, which everyone may read. There, `***` stands in their place. */
import { join } from 'node:path';
import { hideLogins } from '../../base/debug';
import { listIfPresent, readIfPresent, removeFile, removeTree } from '../../base/fs/files';

/** In quotes, apt lets an address hold spaces. */
const QUOTED_LOGIN = /("[a-z][\w+.-]*:\/\/)[^"/\n]*@/gi;

export function maskLogins(text: string): string {
  return hideLogins(text.replace(QUOTED_LOGIN, '$1***@'));
}

export interface AptAddress {
  /** The scheme, host and port. */
  site: string;
  /** As written. Undefined if there is no login. */
  login: { username: string; password: string } | undefined;
  path: string;
}

export function parseAptAddress(uri: string): AptAddress {
  const [, scheme = '', username, password = '', host = '', path = uri] =
    /^([^:/]+:\/\/)(?:([^:/]*)(?::([^/]*))?@)?([^/@]*)(\/.*|)$/.exec(uri) ?? [];
  return { site: scheme + host, login: username === undefined ? undefined : { username, password }, path };
}

/** For one address, whatever its login holds. */
export function maskedUri(uri: string): string {
  const { site, login, path } = parseAptAddress(uri);
  return login ? site.replace('://', '://***@') + path : uri;
}

/** Gives a masked address the login of the one among `bases` that it lies in. */
export function withLoginOf(bases: string[], uri: string): string {
  const base = bases.toSorted((a, b) => b.length - a.length).find((each) => uri.startsWith(maskedUri(each)));
  return base ? base + uri.slice(maskedUri(base).length) : uri;
}

/** Deletes what an earlier ropkg wrote with logins in it. It is all made again when it is needed. */
export function purgeExposedLogins(cache: string): void {
  for (const folder of listIfPresent(cache).flatMap((name) => (name.startsWith('apt-') ? join(cache, name) : []))) {
    const exposes = (name: string): boolean => {
      const text = readIfPresent(join(folder, name)) ?? '';
      return maskLogins(text) !== text;
    };
    const own = ['own.list', 'own.sources'].find(exposes);
    // The file that gives the folder away goes last, so that a purge that is cut off is taken up again.
    if (own) {
      for (const name of listIfPresent(folder)) if (name !== own) removeTree(join(folder, name));
      removeTree(folder);
    } else if (exposes('stamp')) for (const name of ['packages-1.sqlite', 'stamp']) removeFile(join(folder, name));
  }
}
