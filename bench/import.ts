/** Importing from .deb files that are downloaded already, against only unpacking them; and a first `add`, against apt. */
import { copyFileSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder, removeTree } from '../base/fs/files';
import { debFiles, debianWorkload, newerLibc } from './fixtures';
import { race, record, recordTimes } from './measure';
import { asRoot, fresh, ropkg, SCRATCH } from './shell';

/**
 * The host's sources and record of packages, with empty lists and the binary caches of an installed Debian. It fetches no
 * translations, runs no hooks and reads no lists of installed files, which is in its favour.
 */
function aptInstall(name: string): string[] {
  const root = fresh('target');
  for (const folder of ['lists/partial', 'archives/partial', 'var/lib/dpkg']) makeFolder(join(root, folder));
  copyFileSync('/var/lib/dpkg/status', join(root, 'var/lib/dpkg/status'));
  const hooks = [
    'APT::Update::Post-Invoke-Success',
    'APT::Update::Post-Invoke',
    'DPkg::Post-Invoke',
    'DPkg::Pre-Install-Pkgs',
  ];
  writeFileSync(
    join(root, 'apt.conf'),
    `${hooks.map((hook) => `#clear ${hook};\n`).join('')}
    Dir { State "${root}"; Log "${root}"; Cache "${root}"; };
    Dir::State { lists "lists"; status "${root}/var/lib/dpkg/status"; };
    Dir::Cache { pkgcache "pkgcache.bin"; srcpkgcache "srcpkgcache.bin"; };
    Acquire { GzipIndexes "false"; Languages "none"; }; APT::Sandbox::User "root";
    DPkg::Options { "--root=${root}"; "--log=/dev/null"; };`,
  );
  const apt = `apt-get -c '${root}/apt.conf' -qq`;
  return [...asRoot(), 'sh', '-ec', `${apt} update; ${apt} -y --reinstall install ${name}`];
}

async function firstAdd(name: string): Promise<void> {
  const times = await race(5, {
    apt: { prepare: () => aptInstall(name) },
    add: { prepare: () => ['env', '-u', 'ROPKG_DEBIAN_CACHE', ...ropkg(fresh('added'), 'add', name)] },
  });
  recordTimes(`${name} from an empty root`, times);
  record('add / apt-get update and install', times.add / times.apt, 'x', { atMost: 1 });
}

export async function importing(): Promise<void> {
  const workload = debianWorkload('qemu-system-x86');
  const cache = process.env.ROPKG_DEBIAN_CACHE as string;
  const files = await debFiles(workload.closure);
  const libc = await newerLibc(workload);
  const script = join(SCRATCH, 'unpack.sh');
  writeFileSync(script, files.map((file, index) => `dpkg-deb -x '${file}' "$1/${index}"\n`).join(''));
  const first = (): string[] => {
    // What an earlier import has learnt of the packages would spare this one some work.
    for (const name of readdirSync(cache)) if (name.startsWith('facts-')) removeTree(join(cache, name));
    return ropkg(fresh('imported'), 'import', workload.name);
  };
  const times = await race(3, {
    'dpkg-deb -x': { prepare: () => ['sh', '-e', script, fresh('target')] },
    import: { prepare: first },
    'repeated import': { prepare: () => ropkg(join(SCRATCH, 'imported'), 'import', workload.name) },
    'after a change in libc': { prepare: () => ropkg(join(SCRATCH, 'imported'), 'import', libc, workload.name) },
  });
  recordTimes(`${workload.name}, ${workload.closure.length} packages`, times);
  record('import / dpkg-deb -x', times.import / times['dpkg-deb -x'], 'x', { atMost: 1.2 });
  record('import / after a change in libc', times.import / times['after a change in libc'], 'x', { atLeast: 4 });
  record('repeated import / dpkg-deb -x', times['repeated import'] / times['dpkg-deb -x'], 'x', { atMost: 0.1 });
  await firstAdd('ripgrep');
}
