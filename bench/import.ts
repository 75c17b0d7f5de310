/** Importing from .deb files that are downloaded already, against only unpacking them. */
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { removeTree } from '../base/files';
import { Apt } from '../builder/debian/apt';
import { Archive } from '../builder/debian/archive';
import { HOST_ARCH } from '../store/names';
import { debianWorkload } from './fixtures';
import { describe } from './install';
import { race, record, recordTimes } from './measure';
import { fresh, ropkg, SCRATCH } from './shell';

export async function importing(): Promise<void> {
  const workload = debianWorkload('qemu-system-x86');
  const cache = process.env.ROPKG_DEBIAN_CACHE as string;
  const archive = await Archive.open(new Apt(cache, HOST_ARCH, undefined), {
    arch: HOST_ARCH,
    refresh: false,
    strict: false,
    report: () => {},
  });
  const files = workload.closure.map(({ name, version }) =>
    join(cache, `debs/${archive.named(name).find((deb) => deb.version === version)?.sha256}.deb`),
  );
  archive.close();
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
  });
  recordTimes(describe(workload), times);
  record('import / dpkg-deb -x', times.import / times['dpkg-deb -x'], 'x', { atMost: 3 });
  record('repeated import / dpkg-deb -x', times['repeated import'] / times['dpkg-deb -x'], 'x', { atMost: 0.1 });
}
