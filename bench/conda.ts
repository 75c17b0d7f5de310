/** Adding Node 22 to an empty root, from conda-forge and from a repository, against `micromamba create`. */
import { join } from 'node:path';
import { publish, workloadOf } from './fixtures';
import { installCommand } from './install';
import { race, record, recordTimes } from './measure';
import { startNginx } from './nginx';
import { type Argv, fresh, ropkg, run } from './shell';

const SPEC = 'nodejs=22';

/** With no index or download of an earlier run. */
function create(): Argv {
  const home = fresh('mamba');
  const caches = [`CONDA_PKGS_DIRS=${join(home, 'pkgs')}`, `XDG_CACHE_HOME=${home}`];
  const places = ['--root-prefix', home, '--prefix', join(home, 'node')];
  return [
    'env',
    ...caches,
    'micromamba',
    'create',
    '--quiet',
    ...places,
    '--override-channels',
    '-c',
    'conda-forge',
    SPEC,
  ];
}

function add(root: string): Argv {
  return ropkg(root, 'add', '--global', `conda:${SPEC}`);
}

export async function conda(): Promise<void> {
  const publisher = fresh('conda');
  run(add(publisher));
  const workload = workloadOf(publish(publisher), 'nodejs');
  const nginx = await startNginx();
  try {
    const times = await race(3, {
      'micromamba create': { prepare: create },
      add: { prepare: () => ['env', '-u', 'ROPKG_DEBIAN_CACHE', ...add(fresh('added'))] },
      "add, with Debian's index at hand": { prepare: () => add(fresh('added')) },
      'from a repository': { prepare: () => installCommand(workload, nginx.http) },
    });
    recordTimes('Node 22 into an empty root', times);
    const peer = times['micromamba create'];
    record('add / micromamba create', times.add / peer, 'x', { atMost: 2 });
    record(
      "add, with Debian's index at hand / micromamba create",
      times["add, with Debian's index at hand"] / peer,
      'x',
    );
    record('from a repository / micromamba create', times['from a repository'] / peer, 'x', { atMost: 0.5 });
  } finally {
    await nginx.stop();
  }
}
