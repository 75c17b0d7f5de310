import { statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { makeFolder, removeTree } from '../../base/fs/files';
import { extracted, type Workload } from '../fixtures';
import type { Contender } from '../measure';
import { asRoot, fresh, prepared, run } from '../shell';

/** The same files as zstd packages, with the settings of Arch's own makepkg.conf. */
function repository(workload: Workload): string {
  const files = extracted(workload);
  const names = new Map(workload.closure.map(({ fullName, name }) => [fullName, name]));
  return prepared(`pacman-20-${workload.id}`, (folder) => {
    const records = makeFolder(join(folder, 'records'));
    for (const { name, fullName, depends } of workload.closure) {
      const needs = depends.map((each) => names.get(each));
      const file = join(folder, `${name}-1-1-any.pkg.tar.zst`);
      writeFileSync(
        join(folder, '.PKGINFO'),
        `pkgname = ${name}\npkgver = 1-1\narch = any\n${needs.map((each) => `depend = ${each}\n`).join('')}`,
      );
      run(['tar', '-I', 'zstd -T0 --ultra -20', '-cf', file, '-C', folder, '.PKGINFO', '-C', files, fullName]);
      const fields = {
        FILENAME: basename(file),
        NAME: name,
        VERSION: '1-1',
        ARCH: 'any',
        CSIZE: statSync(file).size,
        SHA256SUM: run(['sha256sum', file]).slice(0, 64),
        DEPENDS: needs.join('\n'),
      };
      writeFileSync(
        join(makeFolder(join(records, `${name}-1-1`)), 'desc'),
        Object.entries(fields)
          .map(([key, value]) => `%${key}%\n${value}\n\n`)
          .join(''),
      );
    }
    run(['tar', '-czf', join(folder, 'bench.db'), '-C', records, ...workload.closure.map(({ name }) => `${name}-1-1`)]);
    removeTree(records);
  });
}

/** It checks each package's SHA-256. Its OpenPGP signatures are off, which is in its favour. */
export function pacman(workload: Workload, server: string, certificate: string): Contender {
  const url = `${server}/${basename(repository(workload))}`;
  return {
    prepare: (): string[] => {
      const folder = fresh('target');
      const [root, database, cache] = ['root', 'db', 'cache'].map((name) => makeFolder(join(folder, name)));
      const settings = `RootDir = ${root}\nDBPath = ${database}\nCacheDir = ${cache}\nLogFile = ${folder}/log\nHookDir = ${cache}\nGPGDir = ${cache}`;
      writeFileSync(
        join(folder, 'conf'),
        `[options]\n${settings}\nParallelDownloads = 8\nSigLevel = Never\n[bench]\nServer = ${url}\n`,
      );
      // It has no setting for an authority, so it gets a private view of the system's bundle.
      const trusting = server.startsWith('https')
        ? ['bwrap', '--dev-bind', '/', '/', '--bind', certificate, '/etc/ssl/certs/ca-certificates.crt']
        : [];
      return [
        ...trusting,
        ...asRoot(),
        'pacman',
        '--config',
        join(folder, 'conf'),
        '-Sy',
        '--noconfirm',
        '--noprogressbar',
        workload.name,
      ];
    },
  };
}
