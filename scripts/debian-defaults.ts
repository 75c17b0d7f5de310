/** Writes into dist/ where this machine's apt finds Debian's archive, and Debian's keyring. */
import { copyFileSync, existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../base/errors';
import { readIfPresent } from '../base/fs/files';
import { DEFAULTS_FILE, type DebianDefaults, HOST_KEYRING, KEYRING_FILE } from '../debian/archive/debian';
import { parseAptAddress } from '../debian/archive/logins';
import { type AptSource, hostSourceFiles, listName, parseSources, suiteUri } from '../debian/archive/source-list';
import { HOST_ARCH } from '../store/names';

/** Without its login. Cloud images name a file that lists mirrors. */
function addressOf({ uri }: AptSource, top: string): string | undefined {
  const list = /^mirror\+file:(.*)\/$/.exec(uri)?.[1];
  const first = list ? /^http\S+/m.exec(readIfPresent(join(top, list)) ?? '')?.[0] : uri;
  const { site, path } = parseAptAddress(first ?? '');
  return /^https?:/.test(site) ? (site + path).replace(/\/+$/, '') : undefined;
}

/** `top` is the root of the machine's files. */
export function findDefaults(top: string): DebianDefaults {
  const system = readIfPresent(join(top, 'etc/os-release')) ?? '';
  const isDebians = (source: AptSource): boolean => {
    const address = addressOf(source, top);
    if (!address || !source.components.includes('main')) return false;
    const release = readIfPresent(join(top, 'var/lib/apt/lists', listName(`${suiteUri(source)}InRelease`)));
    if (release) return /^Origin: Debian$/m.test(release);
    if (source.signedBy) return source.signedBy.includes('/debian-archive-');
    return /^ID="?debian"?$/m.test(system) && /^https?:\/\/[^/]+\/debian(-security)?$/.test(address);
  };
  const sources = hostSourceFiles(top)
    .flatMap(
      (file) => ignoring(['invalid', 'EACCES'], () => parseSources(readIfPresent(file) ?? '', file, HOST_ARCH)) ?? [],
    )
    .filter(isDebians);
  const releases = sources.filter(({ suite }) => /^[a-z]+$/.test(suite) && suite !== 'experimental');
  const codename = /^VERSION_CODENAME="?(\w+)/m.exec(system)?.[1];
  const main = releases.find(({ suite }) => suite === codename) ?? releases[0];
  if (!main) return {};
  const security = sources.find(({ suite }) => suite.endsWith('-security'));
  return {
    mirror: addressOf(main, top),
    security: security && addressOf(security, top),
    components: main.components,
  };
}

export function writeDebianDefaults(dist: string): void {
  writeFileSync(join(dist, DEFAULTS_FILE), `${JSON.stringify(findDefaults('/'), null, 2)}\n`);
  if (existsSync(HOST_KEYRING)) copyFileSync(HOST_KEYRING, join(dist, KEYRING_FILE));
}
