/** What ropkg adds to the start of a command, and what its daemon costs while it waits. */
import { chmodSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { removeFile } from '../base/fs/files';
import { debianWorkload } from './fixtures';
import { type Contender, NODE, race, record, recordTimes } from './measure';
import { type Argv, fresh, ropkg, run, SCRATCH } from './shell';

/** The median of many runs, since one is too short to time. `prefix` goes before the timer, and is not timed. */
export function often(argv: Argv, prefix: Argv = [], runs = 100): Contender {
  // The timer may be another user's.
  const file = join(fresh('timer'), 'start.json');
  chmodSync(dirname(file), 0o777);
  const options = ['--shell=none', '--style=none', '--warmup=3', `--runs=${runs}`, `--export-json=${file}`];
  return {
    prepare: () => (): number => {
      removeFile(file);
      run([...prefix, 'hyperfine', ...options, argv.join(' ')]);
      return JSON.parse(readFileSync(file, 'utf8')).results[0].median * 1000;
    },
  };
}

/** A prefix for `often`. The host's timer would be in the host's world, where a package's program takes longer to start. */
export function amongPackages(root: string): Argv {
  return ropkg(root, 'run', '--host', '/ro/.commands/.start', '/ro/.host/usr/bin/hyperfine');
}

async function warm(root: string): Promise<void> {
  const times = await race(7, {
    'a shim': often([join(root, 'bin/jq'), '--version']),
    'the same program, from inside the view': often(['/ro/.system/usr/bin/jq', '--version'], amongPackages(root)),
    'bwrap true': often(['bwrap', '--bind', '/', '/', 'true']),
    'run jq': often(ropkg(root, 'run', 'jq', '--version')),
    'node -e 0': often([process.execPath, '-e', '0'], [], 10),
  });
  recordTimes('warm daemon', times);
  const added = times['a shim'] - times['the same program, from inside the view'];
  record('warm daemon: what a shim adds / bwrap true', added / times['bwrap true'], 'x', { atMost: 0.5 });
  record('warm daemon: run jq / node -e 0', times['run jq'] / times['node -e 0'], 'x', { atMost: 0.5 });
}

async function cold(root: string): Promise<void> {
  const first = (argv: Argv): Contender => ({
    prepare: (): Argv => {
      run(ropkg(root, 'daemon', 'stop'));
      return argv;
    },
  });
  const times = await race(11, {
    'run jq': first(ropkg(root, 'run', 'jq', '--version')),
    'a shim': first([join(root, 'bin/jq'), '--version']),
    'run jq, ROPKG_DAEMON=0': first(['env', 'ROPKG_DAEMON=0', ...ropkg(root, 'run', 'jq', '--version')]),
    'node -e 0': NODE,
  });
  recordTimes('no daemon yet', times);
  record('no daemon yet: run jq / node -e 0', times['run jq'] / times['node -e 0'], 'x', { atMost: 4.6 });
}

async function crowd(root: string): Promise<void> {
  run(ropkg(root, 'daemon', 'stop'));
  const started = performance.now();
  const outputs = run(['sh', '-c', 'seq 1000 | xargs -P 50 -n 1 "$0" -n', join(root, 'bin/jq')]).split('\n');
  record('1,000 shims, 50 at a time, from cold', performance.now() - started, 'ms');
  record('1,000 shims: right answers', new Set(outputs.filter(Boolean)).size, '', { atLeast: 1000 });
  const { daemons } = JSON.parse(run(ropkg(root, 'daemon', 'status', '--json')));
  record('1,000 shims: daemons left', daemons.length, '', { atMost: 1 });
  const ticks = (): number => {
    const fields = readFileSync(`/proc/${daemons[0].pid}/stat`, 'utf8').split(' ');
    return Number(fields[13]) + Number(fields[14]);
  };
  // V8 tidies its heap for some seconds after the last call.
  await sleep(20_000);
  const before = ticks();
  await sleep(20_000);
  record('idle daemon: processor time in 20 s', (ticks() - before) * 10, 'ms', { atMost: 0 });
  record(
    'idle daemon: memory',
    JSON.parse(run(ropkg(root, 'daemon', 'status', '--json'))).daemons[0].memory / 1e6,
    'MB',
    { atMost: 80 },
  );
}

export async function starting(): Promise<void> {
  const { mirror, key } = debianWorkload('jq');
  const root = fresh('daily');
  run(ropkg(root, 'install', '--repo', join(SCRATCH, mirror), '--key', key, 'jq'));
  try {
    await warm(root);
    await cold(root);
    await crowd(root);
  } finally {
    run(ropkg(root, 'daemon', 'stop'));
  }
}
