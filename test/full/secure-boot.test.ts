/** A signed disk with further partitions, under OVMF with Secure Boot on. It needs a quarter of an hour. */
import { appendFileSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { scratch, TestRoot, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { startMachine } from '../support/machine';
import { enter, writeSystem } from '../support/systems';
import '../support/trixie';

/** Debian's OVMF comes with variables in which this key is enrolled, for tests. */
const ENROLLED = '/usr/share/ovmf/PkKek-1-snakeoil';
const ESP = 2 ** 20;

function bootSecurely(t, disk: string) {
  const firmware = [
    ...['-global', 'driver=cfi.pflash01,property=secure,value=on'],
    ...['-drive', 'if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.snakeoil.fd'],
    ...['-drive', 'if=pflash,format=raw,snapshot=on,file=/usr/share/OVMF/OVMF_VARS_4M.snakeoil.fd'],
  ];
  const devices = ['-drive', `if=virtio,format=raw,file=${disk}`, '-nic', 'user,model=virtio-net-pci'];
  return startMachine(t, ['-smp', '2', '-cpu', 'max', ...firmware, ...devices], { board: 'q35,smm=on' });
}

t.test('a signed disk', async (t) => {
  const folder = scratch();
  const [key, disk, altered] = ['key', 'disk', 'altered'].map((name) => join(folder, name));
  tool(['openssl', 'pkey', '-in', `${ENROLLED}.key`, '-passin', 'pass:snakeoil', '-out', key]);
  const file = writeSystem(folder);
  appendFileSync(file, '[[partitions]]\nmount = "/var"\nsize = "1G"\n[[partitions]]\nmount = "swap"\nsize = "64M"\n');
  const root = await debianRoot('dash');
  await root.ok('pack', file, '-o', disk, '--size', '3G', '--sign-key', key, '--sign-cert', `${ENROLLED}.pem`);

  await t.test('does not boot with an altered kernel', async (t) => {
    tool(['cp', '--sparse=always', disk, altered]);
    const [name] = tool(['mdir', '-b', '-i', `${altered}@@${ESP}`, '::ropkg']).split('\n');
    const copy = join(folder, 'kernel');
    tool(['mcopy', '-i', `${altered}@@${ESP}`, name, copy]);
    const bytes = readFileSync(copy);
    bytes[bytes.length - 2 ** 20] ^= 1;
    writeFileSync(copy, bytes);
    tool(['mcopy', '-o', '-i', `${altered}@@${ESP}`, copy, name]);
    const machine = bootSecurely(t, altered);
    await machine.expect(/Error loading \S*signed-\w+\.efi: (Access denied|Security violation)/i);
    t.notMatch(machine.text(), /Linux version|login:/);
  });

  await t.test('boots, also with another kernel that it has signed itself', async (t) => {
    const source = new TestRoot();
    await source.ok('import', 'linux-image-amd64');
    const { at } = await source.serve(t, ['export', '--listen', '0']);
    const machine = bootSecurely(t, disk);
    t.equal(await enter(machine), 'running');
    const state = 'dmesg | grep -c "secureboot: Secure boot enabled"; uname -r';
    t.match(await machine.shell(state), /^1\n\S+-cloud-amd64\n$/);
    t.match(
      await machine.shell('findmnt -no SOURCE /var; swapon --noheadings --show=NAME'),
      /^\/dev\/vda\d\n\/dev\/vda\d\n$/,
    );
    await machine.shell(`ropkg repo add kernels ${at.replace('127.0.0.1', '10.0.2.2')} --key ${await source.key()}`);
    const edit = `sed -i -e '/"linux-image-cloud-amd64",/d' -e 's/"ropkg-base"/&, "linux-image-amd64"/' /etc/ropkg/system.toml`;
    t.match(await machine.shell(`${edit}; ropkg apply --next-boot`), /Staged .* generation 2, for the next boot/);
    machine.type('reboot');
    t.equal(await enter(machine), 'running');
    t.match(await machine.shell(`${state}; ropkg generations`), /^1\n\S+\d-amd64\n.*\* 2 .*\(last booted\)/s);
    machine.type('poweroff');
    await machine.ended;
    t.notMatch(machine.text(), /Failed unmounting|cannot make the root read-only/);
  });
});
