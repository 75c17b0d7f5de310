/** What the running system was started with, and so what only a reboot can change. */
import { writeFileSync } from 'node:fs';
import { release } from 'node:os';
import { join } from 'node:path';
import { makeFolder, readIfPresent, removeFile } from '../../base/fs/files';
import type { Generation } from '../../store/generations';
import type { Root } from '../../store/root';
import { isKernel, kernelsOf } from '../../system/config/machine';
import { readSettings } from '../../system/config/settings';

/** Debian's scripts and monitoring tools take this file to mean that a reboot is due. */
const REBOOT_FLAG = '/run/reboot-required';

/** The path of one of ropkg's files in /run, which last until the next boot. */
export function runFile(name: string): string {
  return join(makeFolder('/run/ropkg'), name);
}

/** The value of ropkg.NAME on the kernel's command line. */
export function bootParameter(name: string): number | undefined {
  const value = new RegExp(`(?:^| )ropkg\\.${name}=(\\d+)`).exec(readIfPresent('/proc/cmdline') ?? '')?.[1];
  return value === undefined ? undefined : Number(value);
}

export const isRunningKernel = ({ name }: { name: string }): boolean =>
  name.replace(/-unsigned$/, '') === `linux-image-${release()}`;

export interface Booted {
  generation: number;
  /** The folder of the ropkg whose supervisor runs. */
  runtime: string;
  /** A value for each part that only a reboot changes, by the words that name the part to the user. */
  parts: Record<string, string>;
}

/** With `running`, the kernel is the one that runs, and not the one that the generation would boot. */
function partsOf(root: Root, generation: Generation, running: boolean): Booted['parts'] {
  const { packages } = generation;
  const named = (pattern: RegExp): string =>
    packages.flatMap((each) => (pattern.test(each.name) ? each.fullName : [])).join();
  const settings = readSettings(root, generation.settings);
  const kernel = running ? packages.filter(isKernel).find(isRunningKernel) : kernelsOf(generation)[0];
  return {
    'the kernel': kernel?.fullName ?? '',
    "the kernel's arguments": settings['kernel-args'].join(' '),
    "the processor's microcode": named(/-microcode$/),
    systemd: named(/^systemd$/),
    'D-Bus': named(/^dbus-(daemon|broker)$/),
    "the console's keymap or font": `${settings.keymap} ${settings.font}`,
  };
}

/** `entry` is the generation that the boot loader's entry was written for. */
export function noteBoot(root: Root, generation: Generation, entry: Generation, runtime: string): void {
  const { "the kernel's arguments": words = '' } = partsOf(root, entry, true);
  const parts = { ...partsOf(root, generation, true), "the kernel's arguments": words };
  writeFileSync(
    runFile('booted.json'),
    JSON.stringify({ generation: generation.number, runtime, parts } satisfies Booted),
  );
}

/** Undefined if the first release's daemon has started the system. */
export function readBooted(): Booted | undefined {
  const text = readIfPresent(runFile('booted.json'));
  return text === undefined ? undefined : JSON.parse(text);
}

/** Returns what waits for a reboot, and sets or clears the flag. */
export function noteRebootDue(root: Root, generation: Generation): string[] {
  const booted = readBooted()?.parts;
  const parts = Object.entries(partsOf(root, generation, false));
  const due = booted
    ? parts.flatMap(([name, value]) =>
        (booted[name] && booted[name] !== value) || (!booted[name] && value && name !== 'D-Bus') ? name : [],
      )
    : ["ropkg's daemon"];
  if (due.length > 0) writeFileSync(REBOOT_FLAG, `A reboot is due, for ${due.join(', ')}.\n`);
  else if (readIfPresent(REBOOT_FLAG)?.startsWith('A reboot is due')) removeFile(REBOOT_FLAG);
  return due;
}
