/** Debian's packages for one architecture, unpacked side by side. The native parts link against them, and bring them. */

import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { silent } from '../../base/events';
import { makeFolder, readIfPresent, removeTree } from '../../base/fs/files';
import { ownFile } from '../../base/home';
import { distributionClient } from '../../debian/archive/choose';
import type { Deb } from '../../debian/deb/control';
import { Fetcher } from '../../debian/fetcher';
import { AptIndex } from '../../debian/index/apt-index';
import { ImportProgress } from '../../debian/progress';
import { Resolver } from '../../debian/resolve/resolver';

/** With their libraries. */
const PROGRAMS = [
  'bubblewrap',
  'coreutils',
  'gpgv',
  'sed',
  'grep',
  'libsquashfs1',
  'libbz2-1.0',
  'liblzo2-2',
  'libstdc++6',
];
/** Alone: headers, and the licences that Debian's copyright files refer to. */
const FILES = ['libsquashfs-dev', 'liblzma-dev', 'libbz2-dev', 'zlib1g-dev', 'base-files'];

export interface Sysroot {
  folder: string;
  /** The package that has a file, by the file's path below `folder`. */
  owners: Record<string, string>;
  /** Each package's version and source package. */
  origins: Record<string, string>;
}

function choose(index: AptIndex, arch: string): Deb[] {
  const named = (name: string): Deb => {
    const [deb] = index.named(name);
    if (!deb) throw new Error(`the host's apt sources have no ${name} for ${arch}`);
    return deb;
  };
  const resolver = new Resolver([index], arch);
  const debs = new Set(PROGRAMS.map(named));
  for (const deb of debs)
    for (const need of resolver.dependencies(deb, false)) if (/^(z?lib|gcc-)/.test(need.name)) debs.add(need);
  return [...debs, ...FILES.map(named)];
}

export async function makeSysroot(arch: string): Promise<Sysroot> {
  const cache = ownFile('.cache/debian');
  const folder = ownFile('build/sysroot', arch);
  const client = distributionClient(cache, arch);
  const index = await AptIndex.open(client, { refresh: false, strict: false, report: silent });
  const debs = choose(index, arch);
  const record = join(folder, 'record.json');
  const digests = debs.map(({ sha256 }) => sha256).join();
  if (JSON.parse(readIfPresent(record) ?? '{}').digests !== digests) {
    const fetcher = new Fetcher(client, new ImportProgress(silent));
    const fileOf = (deb: Deb): string => join(makeFolder(join(cache, 'debs')), `${deb.sha256}.deb`);
    await Promise.all(debs.map((deb) => existsSync(fileOf(deb)) || fetcher.fetch(deb, fileOf(deb))));
    await fetcher.close();
    removeTree(folder);
    const owners: Sysroot['owners'] = {};
    const origins: Sysroot['origins'] = {};
    for (const deb of debs) {
      const paths = execFileSync('dpkg-deb', ['--vextract', fileOf(deb), makeFolder(folder)], { encoding: 'utf8' });
      for (const path of paths.split('\n')) owners[path.slice(1)] = deb.name;
      origins[deb.name] = `${deb.version}, from the source package ${index.fieldsOf(deb).get('source') ?? deb.name}`;
    }
    writeFileSync(record, JSON.stringify({ digests, owners, origins }));
  }
  index.close();
  return { ...JSON.parse(readFileSync(record, 'utf8')), folder };
}
