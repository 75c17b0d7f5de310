import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { ownFile } from '../../base/home';
import { scratch, tool } from '../support/cli';
import { debianRoot } from '../support/debs';
import { bootDisk } from '../support/machine';
import { deadAddress } from '../support/server';

function makeSeed(folder, key) {
  const files = {
    'meta-data': 'instance-id: first\nlocal-hostname: seeded\n',
    'user-data': `#cloud-config
users:
  - default
  - { name: ops, shell: /bin/bash, sudo: 'ALL=(ALL) NOPASSWD:ALL', ssh_authorized_keys: ['${key}'] }
ssh_authorized_keys: ['${key}']
`,
  };
  for (const [name, text] of Object.entries(files)) writeFileSync(join(folder, name), text);
  tool(['mformat', '-C', '-f', '1440', '-v', 'CIDATA', '-i', 'seed.img', '::'], { cwd: folder });
  tool(['mcopy', '-i', 'seed.img', ...Object.keys(files), '::'], { cwd: folder });
  return join(folder, 'seed.img');
}

t.test('a disk with cloud-init takes its users, keys and host name from a NoCloud seed', async (t) => {
  const root = await debianRoot('dash');
  const folder = scratch();
  const [file, disk, key] = ['cloud.toml', 'disk.qcow2', 'key'].map((name) => join(folder, name));
  writeFileSync(file, readFileSync(ownFile('pkgs/systems/cloud.toml')));
  await root.ok('pack', file, '--format', 'qcow2', '-o', disk);
  tool(['qemu-img', 'resize', disk, '4G']);
  tool(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-C', 'test', '-f', key]);
  const seed = makeSeed(folder, readFileSync(`${key}.pub`, 'utf8').trim());
  const { port } = new URL(await deadAddress());
  const boot = () =>
    bootDisk(t, disk, {
      format: 'qcow2',
      network: `user,restrict=on,hostfwd=tcp:127.0.0.1:${port}-:22`,
      more: ['-drive', `if=virtio,format=raw,readonly=on,file=${seed}`],
    });
  const options = ['BatchMode=yes', 'StrictHostKeyChecking=accept-new', `UserKnownHostsFile=${folder}/hosts`];
  const client = ['ssh', '-F/dev/null', ...options.map((each) => `-o${each}`), '-i', key, '-p', port];
  const ssh = (user, command) => tool([...client, `${user}@127.0.0.1`, command]);

  const first = boot();
  await first.expect(/Cloud-init .* finished at .* DataSourceNoCloud/);
  t.equal(ssh('debian', 'whoami; hostname; sudo whoami'), 'debian\nseeded\nroot\n');
  t.equal(ssh('ops', 'cloud-init status --wait; systemctl is-system-running --wait').trim(), 'status: done\nrunning');
  t.match(ssh('ops', 'df -h --output=size /'), /3\.\dG/, 'the root fills the disk');
  t.equal(ssh('ops', 'ping -qc1 127.0.0.1 >/dev/null && stat -c %a /usr/bin/ping'), '755\n', 'ping has its capability');
  ssh('ops', 'sudo ropkg remove iputils-ping && sudo systemd-run --on-active=1 systemctl poweroff');
  await first.ended;

  await boot().expect(/Cloud-init .* finished at/);
  t.equal(ssh('ops', 'hostname'), 'seeded\n', 'they and the host key outlive a change of packages and a boot');
});
