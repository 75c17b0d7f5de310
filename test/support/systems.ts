import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ownFile } from '../../base/home';
import { scratch, TestRoot, tool } from './cli';
import { debianRoot, rootWith } from './debs';
import { addPackage } from './packages';

export const PASSWORD = 'a test password';

/** The minimal system with a user, as a file in `folder`. */
export function writeSystem(folder) {
  const user = `[system.users.admin]\npassword-hash = "${tool(['openssl', 'passwd', '-6', PASSWORD]).trim()}"\ngroups = ["sudo"]\n`;
  // On a busy host, the kernel's check of the emulated timer can fail, and it then panics.
  const minimal = readFileSync(ownFile('pkgs/systems/minimal.toml'), 'utf8').replace('"quiet"', '"no_timer_check", $&');
  writeFileSync(join(folder, 'system.toml'), minimal + user);
  return join(folder, 'system.toml');
}

export async function packDisk(...flags) {
  const root = await debianRoot('dash');
  const folder = scratch();
  await root.ok('pack', writeSystem(folder), '-o', join(folder, 'disk.img'), ...flags);
  return join(folder, 'disk.img');
}

/** Serves jq, and two versions of a daemon with a user, a unit and a file in /etc. Returns the flags for a guest. */
export async function serveMirror(t) {
  const source = new TestRoot((await rootWith('jq')).path);
  for (const version of ['1', '2']) {
    const files = {
      'etc/svc.conf': `default ${version}\n`,
      'out/lib/sysusers.d/svc.conf': 'u svc -\n',
      'out/lib/systemd/system-preset/50-ropkg-svc.preset': 'enable svc.service\n',
      'out/lib/systemd/system/svc.service':
        '[Service]\nUser=svc\nExecStart=/usr/bin/sleep infinity\n[Install]\nWantedBy=multi-user.target\n',
    };
    await addPackage(source, { name: 'svc', version, files });
  }
  const { at } = await source.serve(t, ['export', '--listen', '0']);
  // QEMU gives its guests the host's loopback under this address.
  return `--repo ${at.replace('127.0.0.1', '10.0.2.2')} --key ${await source.key()}`;
}

/** A shell command that waits until systemd has finished starting and stopping units. */
export const AWAIT_JOBS = 'while systemctl list-jobs --no-legend | grep -q service; do sleep 0.1; done';

/** Logs in, waits for the boot to end, and becomes root. */
export async function enter(machine) {
  await machine.logIn('admin', PASSWORD);
  await machine.shell(`echo '${PASSWORD}' | sudo -S true 2>/dev/null`);
  machine.type('exec sudo -E bash --norc');
  await machine.expect(/# $/m);
  await machine.shell('until networkctl list 2>/dev/null | grep -q routable; do sleep 1; done');
  return (await machine.shell('systemctl is-system-running --wait; systemctl --failed --no-legend')).trim();
}

export const FILE = '/etc/ropkg/system.toml';
/** A shell command that prints the current generation's number. */
export const CURRENT = 'readlink /var/lib/ropkg/current | tr -dc 0-9; echo';

/** Adds lines to the machine's own file, and applies it. */
export function changeTable(machine, lines, flags = '') {
  const encoded = Buffer.from(`\n${lines}\n`).toString('base64');
  return machine.shell(`echo ${encoded} | base64 -d >>${FILE}; ropkg apply ${flags}; echo status $?`);
}
