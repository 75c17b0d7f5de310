/** The machine that QEMU is to be. */
import { accessSync, constants, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import type { Tool } from '../../base/process/tools';
import type { Pins } from '../../store/locking';
import { HOST_ARCH } from '../../store/names';
import type { Context } from '../../system/context';
import { readToolFile } from '../../system/run/tools';

const MAX_CORES = 4;

export const QEMU: Tool = HOST_ARCH === 'arm64' ? 'qemu-system-aarch64' : 'qemu-system-x86_64';

export interface Hardware {
  /** In bytes. */
  memory: number;
  /** In QEMU's own words, as `parsePort` gives them. */
  forwards: string[];
  /** The guest may reach what this machine can. */
  hasNetwork: boolean;
}

/** A host without the processor's support may have a /dev/kvm all the same, for guests that are built for it. Others hang. */
export function hasKvm(): boolean {
  if (HOST_ARCH === 'amd64' && !/^flags.* (vmx|svm)\b/m.test(readFileSync('/proc/cpuinfo', 'latin1'))) return false;
  const check = (): boolean => accessSync('/dev/kvm', constants.R_OK | constants.W_OK) ?? true;
  return ignoring(['ENOENT', 'EACCES', 'EPERM'], check) ?? false;
}

export function kernelArguments(): string[] {
  // On a busy host, the kernel's check of an emulated timer can fail.
  return [HOST_ARCH === 'arm64' ? 'console=ttyAMA0' : 'console=ttyS0', ...(hasKvm() ? [] : ['no_timer_check'])];
}

export function parsePort(text: string): string {
  const form = /^(?:(?:(\d+(?:\.\d+){3}):)?(\d{1,5}):)?(\d{1,5})(?:\/(tcp|udp))?$/i;
  const [, address = '127.0.0.1', outer, inner, protocol = 'tcp'] = form.exec(text.trim()) ?? [];
  const ports = [outer ?? inner, inner].map(Number);
  if (!ports.every((port) => port > 0 && port < 65_536))
    throw new RopkgError(
      'usage',
      `--port must be such as 8080:80, 53/udp or 0.0.0.0:8080:80, not ${JSON.stringify(text)}`,
    );
  return `hostfwd=${protocol.toLowerCase()}:${address}:${ports[0]}-:${ports[1]}`;
}

/** On amd64 it boots by BIOS, which QEMU has built in, and which is quicker. */
async function boardFor(context: Context, work: string, pins: Pins): Promise<string[]> {
  if (HOST_ARCH !== 'arm64') return ['-machine', 'q35', '-vga', 'none'];
  const firmware = join(work, 'firmware');
  writeFileSync(
    firmware,
    await readToolFile(context, 'qemu-efi-aarch64', '/usr/share/qemu-efi-aarch64/QEMU_EFI.fd', pins),
  );
  return ['-machine', 'virt,gic-version=max', '-bios', firmware];
}

/** In an option's value, a comma is written twice. */
export const escapeValue = (text: string): string => text.replaceAll(',', ',,');

export async function machineArguments(
  context: Context,
  { memory, forwards, hasNetwork }: Hardware,
  { disk, work, pins }: { disk: string; work: string; pins: Pins },
): Promise<string[]> {
  const network = ['user', 'model=virtio-net-pci', `restrict=${hasNetwork ? 'off' : 'on'}`, ...forwards];
  return [
    ...(await boardFor(context, work, pins)),
    ...(hasKvm() ? ['-accel', 'kvm', '-cpu', 'host'] : ['-accel', 'tcg', '-cpu', 'max']),
    ...['-smp', String(Math.min(availableParallelism(), MAX_CORES)), '-m', `${Math.ceil(memory / 2 ** 20)}M`],
    ...['-display', 'none', '-device', 'virtio-rng-pci', '-nic', network.join()],
    // The disk is thrown away, so nothing needs to wait for the host's.
    ...['-drive', `if=virtio,format=raw,cache=unsafe,file=${escapeValue(disk)}`],
  ];
}
