/** Reads through /ro: warm against the scratch folder's file system, cold against the kernel's SquashFS; and starting programs. */

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MERGED } from '../store/layout';
import { Root } from '../store/root';
import { debianWorkload, extracted, type Workload } from './fixtures';
import { type Contender, race, record, recordTimes, timeOnce } from './measure';
import { fresh, ropkg, run, SCRATCH, startService } from './shell';

/** Times a command where `tree` is /ro, and returns the median of several runs. */
function under(tree: string, command: string, runs: number): Contender {
  const file = join(SCRATCH, 'reads.json');
  const host = ['usr', 'etc', 'dev', 'proc', ...MERGED].flatMap((name) => ['--dev-bind-try', `/${name}`, `/${name}`]);
  const hyperfine = [
    'hyperfine',
    '--shell=none',
    '--style=none',
    '--output=pipe',
    '--warmup=2',
    `--runs=${runs}`,
    `--export-json=${file}`,
    command,
  ];
  return {
    prepare: () => (): number => {
      run(['bwrap', ...host, '--bind', SCRATCH, SCRATCH, '--ro-bind', tree, '/ro', ...hyperfine]);
      return JSON.parse(readFileSync(file, 'utf8')).results[0].median * 1000;
    },
  };
}

async function warm(): Promise<void> {
  const curl = debianWorkload('curl');
  const workload = debianWorkload('git');
  const mountPoint = fresh('mount');
  const daemon = await startService(ropkg(workload.root, 'mount', mountPoint));
  const folders = workload.closure.map(({ fullName }) => `/ro/${fullName}`).join(' ');
  const jobs = {
    start: [curl, `/ro/${curl.fullName}/out/bin/curl --version`, 60],
    find: [workload, `find ${folders} -size +1`, 10],
    tar: [workload, `tar -cPf - ${folders}`, 3],
  } as const;
  try {
    for (const [name, [packages, command, runs]] of Object.entries(jobs)) {
      const times = await race(7, {
        '/ro': under(mountPoint, command, runs),
        disk: under(extracted(packages), command, runs),
      });
      recordTimes(`warm ${name}`, times);
      record(`warm ${name}: /ro / disk`, times['/ro'] / times.disk, 'x', { atMost: 1.1 });
    }
  } finally {
    await daemon.stop();
  }
}

/** Each round has a new mount, so the kernel has none of its files. The image itself is in the page cache. */
async function cold({ root, closure }: Workload, name: string, atMost: number): Promise<void> {
  const fullName = closure.find((each) => each.name === name)?.fullName as string;
  const mountPoint = fresh('mount');
  const readAll = (folder: string): number => timeOnce(['sh', '-c', 'tar -cf - -C "$0" . | cat >/dev/null', folder]);
  const ours = async (): Promise<number> => {
    const daemon = await startService(ropkg(root, 'mount', mountPoint));
    try {
      return readAll(join(mountPoint, fullName));
    } finally {
      await daemon.stop();
    }
  };
  const theirs = (): number => {
    run(['mount', '-o', 'loop,ro', new Root(root).image(fullName), mountPoint]);
    try {
      return readAll(mountPoint);
    } finally {
      run(['umount', mountPoint]);
    }
  };
  const times = await race(9, { '/ro': { prepare: () => ours }, kernel: { prepare: () => theirs } });
  recordTimes(`cold tar of ${name}`, times);
  record(`cold tar of ${name}: /ro / kernel`, times['/ro'] / times.kernel, 'x', { atMost });
}

async function wrappers(): Promise<void> {
  const { root, fullName } = debianWorkload('jq');
  const mountPoint = fresh('mount');
  const daemon = await startService(ropkg(root, 'mount', mountPoint));
  try {
    const nothing = join(fresh('static'), 'nothing');
    run(['sh', '-c', 'echo "int main(void) { return 0; }" | cc -x c -O2 -static -o "$0" -', nothing]);
    const execs = await race(7, {
      wrapped: under(mountPoint, `/ro/${fullName}/bin/jq --version`, 200),
      direct: under(mountPoint, `/ro/${fullName}/out/bin/jq --version`, 200),
      'empty static program': under(mountPoint, nothing, 200),
    });
    recordTimes('exec', execs);
    const added = (execs.wrapped - execs.direct) / execs['empty static program'];
    record('exec: what a wrapper adds / an empty static program', added, 'x', { atMost: 1 });
  } finally {
    await daemon.stop();
  }
}

export async function reads(): Promise<void> {
  await warm();
  // Large files, and many small ones.
  await cold(debianWorkload('qemu-system-x86'), 'qemu-system-x86', 1.2);
  await cold(debianWorkload('iso-codes'), 'iso-codes', 1.8);
  await wrappers();
}
