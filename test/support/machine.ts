import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync } from 'node:fs';
import { stripVTControlCharacters } from 'node:util';

/** Without KVM, and on a busy machine, a boot takes minutes. */
const PATIENCE = 600_000;

/** A virtual machine, driven through its serial console. CONSOLE_LOG names a file that gets all of that. */
export function startMachine(t, args, { cpu = 'x86_64', board = 'q35', mayPanic = false } = {}) {
  const common = '-accel tcg -m 1024 -display none -vga none -serial stdio'.split(' ');
  const qemu = spawn(`qemu-system-${cpu}`, ['-machine', board, ...common, ...args]);
  const ended = once(qemu, 'close');
  const kill = () => qemu.kill('SIGKILL') && ended;
  t.teardown(kill);
  let raw = '';
  let seen = 0;
  for (const stream of [qemu.stdout, qemu.stderr]) stream.setEncoding('latin1').on('data', (text) => (raw += text));
  if (process.env.CONSOLE_LOG) qemu.stdout.on('data', (part) => appendFileSync(process.env.CONSOLE_LOG, part));
  const text = () => stripVTControlCharacters(raw).replaceAll('\r', '');

  /** Waits for the pattern in what has not been matched yet. */
  async function expect(pattern) {
    for (const deadline = Date.now() + PATIENCE; ; ) {
      const isOver = qemu.exitCode !== null || Date.now() > deadline || (!mayPanic && /Kernel panic/.test(raw));
      await new Promise((resolve) => setTimeout(resolve, 50));
      const match = pattern.exec(text().slice(seen));
      if (match) {
        seen += match.index + match[0].length;
        return match;
      }
      if (isOver) throw new Error(`the console never showed ${pattern}:\n${text().slice(-3000)}`);
    }
  }

  const type = (line) => qemu.stdin.write(`${line}\n`);

  /** Runs a command in the shell that is open, and returns what it printed. */
  async function shell(command) {
    type(`echo BEGIN''; ${command}; echo END''`);
    return (await expect(/BEGIN\n(.*?)END\n/s))[1];
  }

  async function logIn(user, password) {
    await expect(/login: $/m);
    type(user);
    await expect(/Passwor[dt]: /);
    type(password);
    await expect(/[$#] $/m);
    await shell('stty cols 500; export LC_ALL=C NO_COLOR=1 TERM=dumb SYSTEMD_PAGER=');
  }

  return { expect, type, shell, logIn, kill, ended, text };
}

export function bootDisk(
  t,
  disk,
  { bios = false, format = 'raw', network = 'user', more = [], mayPanic = false } = {},
) {
  const firmware = [
    '-drive',
    'if=pflash,format=raw,readonly=on,file=/usr/share/OVMF/OVMF_CODE_4M.fd',
    '-drive',
    'if=pflash,format=raw,snapshot=on,file=/usr/share/OVMF/OVMF_VARS_4M.fd',
  ];
  return startMachine(
    t,
    [
      '-smp',
      '2',
      '-cpu',
      'max',
      ...(bios ? [] : firmware),
      '-drive',
      `if=virtio,format=${format},file=${disk}`,
      '-nic',
      `${network},model=virtio-net-pci`,
      ...more,
    ],
    { mayPanic },
  );
}

export function bootArmDisk(t, disk) {
  const hardware = ['-smp', '2', '-cpu', 'cortex-a72', '-bios', '/usr/share/qemu-efi-aarch64/QEMU_EFI.fd'];
  const devices = ['-drive', `if=virtio,format=raw,file=${disk}`, '-nic', 'user,model=virtio-net-pci'];
  return startMachine(t, [...hardware, ...devices], { cpu: 'aarch64', board: 'virt' });
}
