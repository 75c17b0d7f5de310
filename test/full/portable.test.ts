import { readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { sha256 } from '../../base/hash';
import { HOST_ARCH } from '../../store/names';
import { hasFields } from '../support/assert';
import { execute, scratch, tool } from '../support/cli';
import { rootWith } from '../support/debs';
import { bootArmDisk } from '../support/machine';
import { bareSystem, emulatedRoot, makePortable } from '../support/portable';
import { enter, writeSystem } from '../support/systems';

t.test('the archive is small, the same each time, and imports from Debian with only BusyBox', async (t) => {
  const first = sha256(readFileSync(makePortable('archive')));
  const archive = makePortable('archive');
  t.equal(sha256(readFileSync(archive)), first);
  t.ok(statSync(archive).size <= 50e6, `${statSync(archive).size} bytes`);
  const root = await bareSystem(t, archive, { fuse: true });
  const script =
    'tar -xJf /archive.tar.xz; eval "$(ropkg/bin/ropkg env sh)"; ropkg/bin/ropkg add ripgrep; rg --version';
  const lacking =
    'for tool in apt-get node gpgv bwrap fusermount fusermount3; do command -v $tool; done; ls -d /usr /var; id -u';
  t.equal((await execute([...root.prefix, 'sh', '-c', lacking])).stdout, '4321\n');
  hasFields(t, await execute([...root.prefix, 'sh', '-ec', script]), { status: 0, stdout: /\nripgrep \d+/ });
  const withApt = await rootWith('ripgrep');
  const images = async (each) => (await each.json('list')).map(({ fullName, sha256 }) => `${fullName} ${sha256}`);
  t.strictSame(await images(root), await images(withApt), 'the images are those of a host with apt');
  t.match(await root.ok('search', 'fd-find'), /^fd-find .* Debian /m);
  await root.ok('daemon', 'stop');
});

t.test('it imports from Debian with only BusyBox and no /dev/fuse', async (t) => {
  const root = await bareSystem(t, makePortable('archive'), { fuse: false });
  const script = `[ ! -e /dev/fuse ]; tar -xJf /archive.tar.xz; eval "$(ropkg/bin/ropkg env sh)"
    ropkg/bin/ropkg add ripgrep; rg --version`;
  hasFields(t, await execute([...root.prefix, 'sh', '-ec', script]), { status: 0, stdout: /\nripgrep \d+/ });
  await root.ok('daemon', 'stop');
});

t.test("the other architecture's archive imports under qemu-user", async (t) => {
  const other = { amd64: ['arm64', 'aarch64'], arm64: ['amd64', 'x86_64'] };
  const [arch, machine] = other[HOST_ARCH];
  const root = emulatedRoot(arch, machine);
  await root.ok('add', 'jq');
  hasFields(t, await root.json('verify'), { ok: true });
  const { fullName } = await root.json('info', 'jq');
  t.match(fullName, `jq-${arch}-`);

  // qemu-user lacks the system calls that `run` needs, so the images are put at their paths by hand.
  const ro = scratch();
  for (const { fullName } of await root.json('list'))
    tool(['unsquashfs', '-d', join(ro, fullName), root.image(fullName)]);
  const jq = [`/ro/${fullName}/out/bin/jq`, '-n', '6*7'];
  const qemu = ['--ro-bind', `/usr/bin/qemu-${machine}-static`, '/qemu', '/qemu'];
  t.equal(tool(['bwrap', '--ro-bind', ro, '/ro', '--proc', '/proc', ...qemu, ...jq]), '42\n');
});

t.test('the arm64 archive packs a disk that boots', async (t) => {
  const root = emulatedRoot('arm64', 'aarch64');
  const folder = scratch();
  const file = writeSystem(folder);
  const disk = join(folder, 'disk.img');
  writeFileSync(file, readFileSync(file, 'utf8').replace('cloud-amd64', 'cloud-arm64').replace('ttyS0', 'ttyAMA0'));
  await root.ok('pack', file, '-o', disk);
  const machine = bootArmDisk(t, disk);
  t.equal(await enter(machine), 'running', 'no unit has failed');
  t.equal(await machine.shell('ropkg run -p coreutils -- uname -m'), 'aarch64\n');
});
