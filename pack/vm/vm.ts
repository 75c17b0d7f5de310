/** Packs a system.toml to a disk that is thrown away afterwards, and boots that in QEMU. */
import { closeSync } from 'node:fs';
import { Socket } from 'node:net';
import { join } from 'node:path';
import { stripVTControlCharacters } from 'node:util';
import { RopkgError } from '../../base/errors';
import { readIfPresent } from '../../base/fs/files';
import { socketPair } from '../../base/native';
import { readFrames } from '../../base/process/frames';
import type { RunningTool, ToolOptions } from '../../base/process/processes';
import { startTool, toolPath } from '../../base/process/tools';
import { withPins } from '../../store/locking';
import { withWorkspace } from '../../store/workspace';
import { readConfig } from '../../system/config/config';
import type { Context } from '../../system/context';
import { managesNetwork } from '../../system/lock/additions';
import { provideTools } from '../../system/run/tools';
import { pack } from '../pack';
import { COMMAND_FILE, FRAME, PORT_NAME } from './guest';
import { escapeValue, type Hardware, hasKvm, kernelArguments, machineArguments, QEMU } from './qemu';

const BOOT_PATIENCE_MS = 900_000;
const POLL_MS = 250;
const CONSOLE_LINES = 15;
const STUCK = /Kernel panic|emergency mode|rebooting in \d+ seconds/;
const UNITS = '/etc/systemd/system';

const CONSOLE_FILES = {
  [`${UNITS}/serial-getty@.service.d/ropkg-vm.conf`]:
    '[Service]\nExecStart=\nExecStart=-/sbin/agetty --autologin root --noclear - $TERM\n',
};

function filesForCommand(command: string[]): Record<string, string> {
  return {
    [COMMAND_FILE]: JSON.stringify(command),
    [`${UNITS}/multi-user.target.d/ropkg-vm.conf`]: '[Unit]\nWants=ropkg-vm.service\n',
    [`${UNITS}/ropkg-vm.service`]:
      '[Unit]\nAfter=multi-user.target\n\n[Service]\nUser=root\nWorkingDirectory=~\nExecStart=/usr/bin/ropkg --vm-command\n',
  };
}

export interface VmOptions extends Hardware {
  /** With none, the caller's terminal is the console. */
  command: string[];
  locked: boolean;
  size: number | undefined;
  /** In milliseconds, for the boot and the command together. */
  timeout: number | undefined;
  /** Aborts when the machine is to be switched off. */
  signal: AbortSignal;
  print(stream: 1 | 2, bytes: Buffer): void;
}

/** QEMU ends with this process, however that ends. */
function startQemu(args: string[], options: ToolOptions): RunningTool {
  return startTool(QEMU, args, { ...options, wrapper: [toolPath('setpriv'), '--pdeathsig', 'TERM'] });
}

/** Resolves to the command's status, or to undefined if the machine has ended before. */
async function relay(
  { report }: Context,
  port: Socket,
  options: VmOptions,
  onBoot: () => void,
): Promise<number | undefined> {
  for await (const { kind, bytes } of readFrames(port)) {
    if (kind === FRAME.status) return Number(bytes);
    if (kind !== FRAME.booted) options.print(kind === FRAME.stdout ? 1 : 2, bytes);
    else {
      onBoot();
      const failed: string[] = JSON.parse(String(bytes));
      if (failed.length > 0) report({ type: 'warning', message: `${failed.join(', ')} failed during the boot` });
    }
  }
  return undefined;
}

async function runCommand(context: Context, machine: string[], log: string, options: VmOptions): Promise<number> {
  const { timeout, signal } = options;
  const { ours, theirs } = socketPair();
  const channel = [
    '-chardev',
    'socket,id=out,fd=3',
    '-device',
    'virtio-serial',
    '-device',
    `virtserialport,chardev=out,name=${PORT_NAME}`,
  ];
  const serial = ['-chardev', `file,id=log,path=${escapeValue(log)}`, '-serial', 'chardev:log', '-monitor', 'none'];
  const qemu = startQemu([...machine, ...channel, ...serial, '-no-reboot'], { fds: [theirs] });
  closeSync(theirs);
  const started = performance.now();
  let isBooted = false;
  let fault: string | undefined;
  const findFault = (): string | undefined => {
    const waited = performance.now() - started;
    if (signal.aborted) return 'it was stopped';
    if (!isBooted && STUCK.test(readIfPresent(log) ?? '')) return 'it does not boot';
    if (waited < (timeout ?? (isBooted ? Number.POSITIVE_INFINITY : BOOT_PATIENCE_MS))) return undefined;
    return `its ${isBooted ? 'command' : 'boot'} has not ended after ${Math.round(waited / 1000)}s`;
  };
  const watch = setInterval(() => {
    fault ??= findFault();
    if (fault) qemu.stop();
  }, POLL_MS);
  const status = await relay(context, new Socket({ fd: ours }), options, () => {
    isBooted = true;
  }).finally(() => {
    clearInterval(watch);
    qemu.stop();
  });
  if (status === undefined && !fault) await qemu.finished;
  else await qemu.finished.catch(() => {});
  if (status !== undefined) return status;
  const lines = stripVTControlCharacters(readIfPresent(log) ?? '').match(/\S[^\r\n]*/g) ?? [];
  throw new RopkgError('tool-failed', `the machine gave no status: ${fault ?? 'it has stopped or rebooted'}`, {
    output: signal.aborted ? undefined : lines.slice(-CONSOLE_LINES),
  });
}

async function showConsole({ report }: Context, machine: string[], { signal }: VmOptions): Promise<number> {
  report({
    type: 'note',
    message: 'The console logs in as root. Leave with `poweroff`, or Ctrl-A X; all changes are lost.',
  });
  const qemu = startQemu([...machine, '-serial', 'mon:stdio'], { stdin: 0, stdout: 1 });
  signal.addEventListener('abort', qemu.stop);
  await qemu.finished;
  return 0;
}

/** Resolves to the exit status. */
export async function runVm(context: Context, file: string, options: VmOptions): Promise<number> {
  const { root, report } = context;
  const { command, locked, size, forwards, hasNetwork, signal } = options;
  if ((forwards.length > 0 || hasNetwork) && !managesNetwork(readConfig(file)))
    report({
      type: 'warning',
      message: `nothing sets up the machine's network; add "systemd-networkd" to \`services\` in ${file}`,
    });
  const forVm = {
    kernelArguments: kernelArguments(),
    files: command.length > 0 ? filesForCommand(command) : CONSOLE_FILES,
  };
  return withPins(root, (pins) =>
    withWorkspace(root, async (work) => {
      const disk = join(work, 'disk');
      await provideTools(context, [QEMU], pins);
      await pack(context, file, { output: disk, format: 'disk', locked, size, forVm });
      const machine = await machineArguments(context, options, { disk, work, pins });
      if (signal.aborted) throw new RopkgError('tool-failed', 'it was stopped');
      if (!hasKvm()) report({ type: 'note', message: 'note: without KVM, the boot takes a minute or more' });
      if (command.length === 0) return showConsole(context, machine, options);
      return runCommand(context, machine, join(work, 'console'), options);
    }),
  );
}
