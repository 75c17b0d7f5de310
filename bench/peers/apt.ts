import { statSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { makeFolder, removeTree } from '../../base/fs/files';
import { extracted, type Workload } from '../fixtures';
import type { Contender } from '../measure';
import { asRoot, fresh, prepared, run } from '../shell';

/** The same files as packages with no scripts, in xz as Debian's are. The one that is asked for depends on all the others. */
function repository(workload: Workload): string {
  const files = extracted(workload);
  return prepared(`apt-xz-${workload.id}`, (folder) => {
    const others = workload.closure.map(({ name }) => name).filter((name) => name !== workload.name);
    const records = workload.closure.map(({ name, fullName }) => {
      const tree = join(folder, 'tree');
      const file = join(folder, `${name}.deb`);
      const depends = name === workload.name ? `Depends: ${others.join(', ')}\n` : '';
      const control = `Package: ${name}\nVersion: 1\nArchitecture: all\nMaintainer: bench\n${depends}Description: ${name}\n`;
      writeFileSync(join(makeFolder(join(tree, 'DEBIAN')), 'control'), control);
      run(['cp', '-al', join(files, fullName), tree]);
      run(['dpkg-deb', '-Zxz', '-z6', '--root-owner-group', '--build', tree, file]);
      removeTree(tree);
      return `${control}Filename: ./${name}.deb\nSize: ${statSync(file).size}\nSHA256: ${run(['sha256sum', file]).slice(0, 64)}\n`;
    });
    writeFileSync(join(folder, 'Packages'), records.join('\n'));
    const digest = run(['sha256sum', join(folder, 'Packages')]).slice(0, 64);
    writeFileSync(
      join(folder, 'Release'),
      `Date: Sat, 01 Jan 2000 00:00:00 UTC\nSHA256:\n ${digest} ${statSync(join(folder, 'Packages')).size} Packages\n`,
    );
  });
}

/** It checks each package's SHA-256. Signatures and dpkg's fsync of each file are off, which is in its favour. */
export function apt(workload: Workload, server: string, certificate: string): Contender {
  const url = `${server}/${basename(repository(workload))}`;
  return {
    prepare: (): string[] => {
      const root = fresh('target');
      const folders = ['apt.conf.d', 'preferences.d', 'sources.list.d'].map((name) => `etc/apt/${name}`);
      folders.push('var/lib/apt/lists/partial', 'var/cache/apt/archives/partial', 'var/log/apt', 'var/lib/dpkg');
      for (const folder of folders) makeFolder(join(root, folder));
      writeFileSync(join(root, 'var/lib/dpkg/status'), '');
      writeFileSync(join(root, 'etc/apt/sources.list'), `deb [trusted=yes] ${url} ./\n`);
      writeFileSync(
        join(root, 'apt.conf'),
        `Dir "${root}"; APT::Sandbox::User "root"; Acquire::Languages "none"; Acquire::https::CaInfo "${certificate}";
        DPkg::Options { "--root=${root}"; "--log=/dev/null"; "--force-unsafe-io"; };`,
      );
      const script = `apt-get -qq update && apt-get -qq -y install ${workload.name}`;
      return [...asRoot(), 'env', `APT_CONFIG=${join(root, 'apt.conf')}`, 'sh', '-c', script];
    },
  };
}
