import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { makeFolder } from '../../base/fs/files';
import { hasFields } from './assert';
import { execute, scratch, start, tool } from './cli';
import { killDaemon, parentOf } from './daemons';
import { rootWith } from './debs';

/** Repeats a command until the file `done` exists, and prints what it says. */
const repeat = (command) => `echo started; while [ ! -e done ]; do ${command} 2>&1 || echo failed; done`;

/** Kills daemons at random while a compiler builds from a view, and a mount is compared with unsquashfs's tree. */
export async function killWhileReading(t, kills, packages, compile) {
  const root = await rootWith(...packages);
  const cwd = scratch();
  const names = (await root.json('list')).map(({ fullName }) => fullName);
  for (const name of names)
    tool(['unsquashfs', '-q', '-n', '-d', join(makeFolder(join(cwd, 'plain')), name), root.image(name)]);
  writeFileSync(join(cwd, 'main.c'), '#include <stdio.h>\nint main(void) { return puts("built") < 0; }\n');
  const mount = await root.serve(t, ['mount']);
  const inodes = () => tool(['sh', '-c', `find ${names.join(' ')} -printf '%i %p\\n' | cksum`], { cwd: mount.at });
  const before = inodes();
  const compare = `for name in ${names.join(' ')}; do diff -r --no-dereference plain/$name ${mount.at}/$name; done`;
  // What the kernel has cached would need no daemon, so it is made to forget files and names in turn.
  const forget = `{ mount -o remount -i ${mount.at}; sleep 0.3; }`;
  const evict =
    'find /ro/*/out/bin /ro/*/out/lib -type f -size +64k -exec dd if={} iflag=nocache count=0 status=none \\;';
  const jobs = [
    start(['sh', '-c', repeat(compare)], { cwd }),
    start(['sh', '-c', repeat(forget)], { cwd }),
    root.start(['run', '--host', 'sh', '-c', repeat(`{ ${compile} && ${evict}; }`)], { cwd }),
  ];
  await Promise.all(jobs.map((job) => job.firstLine()));
  const resident = parentOf((await root.json('daemon', 'status')).daemons.find(({ current }) => current).pid);
  for (let count = 0, seed = 1; count < kills; count++) {
    seed = (seed * 48271) % 2147483647;
    await sleep(seed % 900);
    await Promise.all([killDaemon(mount.child.pid), killDaemon(resident)]);
  }
  writeFileSync(join(cwd, 'done'), '');
  for (const job of jobs) hasFields(t, await job.finished, { status: 0, stdout: 'started\n', stderr: '' });
  t.equal(inodes(), before, 'inode numbers are the same');
  t.ok(existsSync(join(cwd, 'main')));
  hasFields(t, await execute(['./main'], { cwd }), { stdout: 'built\n' });
  const log = (await mount.stop()).stderr.split('\n').filter(Boolean);
  t.strictSame(log, Array(kills).fill('warning: the daemon was ended by signal 9; starting it again'));
}
