/** The initrd against dracut's, and pack against mmdebstrap. */

import { copyFileSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { makeFolder } from '../base/fs/files';
import { ownFile } from '../base/home';
import { Root } from '../store/root';
import { readLock } from '../system/lock/lockfile';
import { localArchive } from './fixtures';
import { type Contender, race, record, recordTimes } from './measure';
import { runMachine } from './qemu';
import { fresh, prepared, ropkg, run, SCRATCH } from './shell';

process.env.PATH += ':/usr/sbin:/sbin';

type Listed = { name: string; version: string; fullName: string };

/** From the start of QEMU, without KVM. With no initrd, until the kernel finds that it has nothing to start. */
function untilPrompt(kernel: string, initrd: string | undefined, disk: string): Contender {
  const uuid = run(['cryptsetup', 'luksUUID', disk]).trim();
  const linux = [
    '-kernel',
    kernel,
    ...(initrd ? ['-initrd', initrd] : []),
    '-append',
    `console=ttyS0 quiet rd.luks.uuid=${uuid} root=LABEL=root`,
  ];
  const flags = [...linux, '-nic', 'none', '-drive', `if=virtio,format=raw,file=${disk}`];
  const shows = initrd ? /passphrase for|Password \(/i : /Kernel panic/;
  return { prepare: () => () => runMachine(flags, [{ shows }]) };
}

export async function initrd(): Promise<void> {
  const root = new Root(join(SCRATCH, 'kernel'));
  run(ropkg(root.path, 'import', 'linux-image-amd64'));
  const { name, fullName } = JSON.parse(run(ropkg(root.path, 'list', '--json'))).find((each: Listed) =>
    /^linux-image-\d/.test(each.name),
  );
  const version = name.replace('linux-image-', '');
  const files = prepared(`kernel-${fullName}`, (folder) =>
    run(['unsquashfs', '-q', '-n', '-f', '-d', folder, root.image(fullName)]),
  );
  const modules = join(files, 'out/lib/modules', version);
  const work = fresh('initrds');
  const ours = join(work, 'ropkg');
  const theirs = join(work, 'dracut');
  const disk = join(work, 'disk');
  const dracut = [
    'dracut',
    '--quiet',
    '--force',
    '--no-hostonly',
    '--zstd',
    '--add',
    'crypt',
    '--tmpdir',
    work,
    '--kmoddir',
    modules,
    theirs,
    version,
  ];
  const times = await race(1, {
    ropkg: {
      prepare: () => ropkg(root.path, 'initrd', '--kernel', version, '--modules', modules, '--luks', '-o', ours),
    },
    dracut: { prepare: () => dracut },
  });
  recordTimes('making the initrd', times);
  for (const [tool, image] of Object.entries({ ropkg: ours, dracut: theirs })) {
    record(
      `${tool}: modules`,
      run(['sh', '-c', 'zstd -dc "$1" | cpio -t --quiet', 'sh', image]).match(/\.ko(\.zst)?$/gm)?.length ?? 0,
      '',
    );
    record(`${tool}: size`, statSync(image).size / 1e6, 'MB');
  }
  record('initrd: dracut / ropkg', times.dracut / times.ropkg, 'x', { atLeast: 30 });

  writeFileSync(disk, 'passphrase');
  copyFileSync(disk, `${disk}.key`);
  truncateSync(disk, 32 * 2 ** 20);
  run([
    'cryptsetup',
    'luksFormat',
    '-q',
    '--disable-locks',
    '--pbkdf',
    'pbkdf2',
    '--pbkdf-force-iterations',
    '1000',
    disk,
    `${disk}.key`,
  ]);
  const kernel = join(files, `root/boot/vmlinuz-${version}`);
  const prompts = await race(3, {
    ropkg: untilPrompt(kernel, ours, disk),
    dracut: untilPrompt(kernel, theirs, disk),
    'kernel alone': untilPrompt(kernel, undefined, disk),
  });
  recordTimes('to the passphrase prompt', prompts);
  record('prompt: dracut / ropkg', prompts.dracut / prompts.ropkg, 'x', { atLeast: 3 });
  const floor = prompts['kernel alone'];
  record('prompt, less the kernel alone: dracut / ropkg', (prompts.dracut - floor) / (prompts.ropkg - floor), 'x');
}

export async function packing(): Promise<void> {
  const root = join(SCRATCH, 'systems');
  const file = join(makeFolder(root), 'minimal.toml');
  copyFileSync(ownFile('pkgs/systems/minimal.toml'), file);
  const pack = (): string[] => ropkg(root, 'pack', file, '-o', join(fresh('target'), 'disk.img'));
  run(pack());
  const asked = readLock(join(root, 'minimal.lock'))?.requests.map((request) => request.query) ?? [];
  const cache = await localArchive(asked);
  const steps = `mmdebstrap --quiet --variant=essential --hook-dir=/usr/share/mmdebstrap/hooks/merged-usr --include=${asked} "" "$1/tree" "deb [trusted=yes] copy://${cache} ./"; mke2fs -q -t ext4 -d "$1/tree" "$1/disk.img" 1G`;
  const times = await race(1, {
    ropkg: { prepare: pack },
    'mmdebstrap and mke2fs': { prepare: () => ['sh', '-ec', steps, 'sh', fresh('target')] },
  });
  recordTimes('the minimal system', times);
  record('pack: mmdebstrap / ropkg', times['mmdebstrap and mke2fs'] / times.ropkg, 'x', { atLeast: 5 });
}
