/** Warm reads through /ro, against the same files on the scratch folder's file system. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { MERGED } from '../store/layout';
import { debianWorkload, extracted } from './fixtures';
import { type Contender, race, record, recordTimes } from './measure';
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

export async function reads(): Promise<void> {
  const [curl, workload] = [debianWorkload('curl'), debianWorkload('git')];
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
      record(`warm ${name}: /ro / disk`, times['/ro'] / times.disk, 'x', { atMost: 1.15 });
    }
  } finally {
    await daemon.stop();
  }
}
