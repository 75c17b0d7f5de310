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
    '--ignore-failure',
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
  const workload = debianWorkload('git');
  const files = extracted(workload);
  const mountPoint = fresh('mount');
  const daemon = await startService(ropkg(workload.root, 'mount', mountPoint));
  const folders = workload.closure.map(({ fullName }) => `/ro/${fullName}`).join(' ');
  const jobs = {
    // This helper loads libcurl and some thirty other libraries.
    start: [`/ro/${workload.fullName}/out/lib/git-core/git-http-fetch -h`, 60],
    find: [`find ${folders} -size +1`, 10],
    tar: [`tar -cPf - ${folders}`, 3],
  } as const;
  try {
    for (const [name, [command, runs]] of Object.entries(jobs)) {
      const times = await race(7, { '/ro': under(mountPoint, command, runs), disk: under(files, command, runs) });
      recordTimes(`warm ${name}`, times);
      record(`warm ${name}: /ro / disk`, times['/ro'] / times.disk, 'x', { atMost: 1.15 });
    }
  } finally {
    await daemon.stop();
  }
}
