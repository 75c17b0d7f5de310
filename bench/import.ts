/** Importing from .deb files that are downloaded already, against only unpacking them. */
import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { removeTree } from '../base/files';
import { debFiles, debianWorkload } from './fixtures';
import { race, record, recordTimes } from './measure';
import { fresh, ropkg, SCRATCH } from './shell';

export async function importing(): Promise<void> {
  const workload = debianWorkload('qemu-system-x86');
  const cache = process.env.ROPKG_DEBIAN_CACHE as string;
  const files = await debFiles(workload.closure);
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
  recordTimes(`${workload.name}, ${workload.closure.length} packages`, times);
  record('import / dpkg-deb -x', times.import / times['dpkg-deb -x'], 'x', { atMost: 3 });
  record('repeated import / dpkg-deb -x', times['repeated import'] / times['dpkg-deb -x'], 'x', { atMost: 0.1 });
}
