/** The record that `pack` leaves in a system that it has made. Without it, ropkg touches no user, /etc or /boot. */

import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { parseJson } from '../../base/formats';
import { readIfPresent, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import type { Selection } from '../../store/generations';
import { newestFirst, type PackageSummary } from '../../store/manifest';
import type { Root } from '../../store/root';
import { compareVersions } from '../../store/versions';

/** It has ropkg itself, and the defaults of a booted system. */
export const BASE_PACKAGE = 'ropkg-base';

const machineSchema = z.object({
  format: z.literal(1),
  /** Kernel arguments that lead to the root file system. */
  rootArguments: z.array(z.string()),
  encrypted: z.boolean(),
  /** It has SYSLINUX too. */
  bios: z.optional(z.boolean()),
  /** It signs its kernels for Secure Boot. */
  signed: z.optional(z.boolean()),
  /** The mount points of its further partitions, and `swap`. */
  partitions: z.optional(z.array(z.string())),
  /** Packages without which it would not boot, besides a kernel. */
  required: z.array(z.string()),
});

export type Machine = z.infer<typeof machineSchema>;

export function parseMachine(what: string, text: string): Machine {
  return parseJson(what, machineSchema, text);
}

export function readMachine(root: Root): Machine | undefined {
  const text = readIfPresent(root.machineFile);
  return text === undefined ? undefined : parseMachine(root.machineFile, text);
}

export function writeMachine(root: Root, machine: Machine): void {
  writeAtomically(root.machineFile, `${JSON.stringify(machine)}\n`);
}

export function warnOfOtherPartitions({ partitions = [] }: Machine, wanted: string[], report: Report): void {
  if (wanted.toSorted().join() === partitions.toSorted().join()) return;
  const has = partitions.length > 0 ? `those for ${partitions.join(' and ')}` : 'none';
  report({ type: 'warning', message: `only \`pack\` makes [[partitions]]; the machine keeps ${has}` });
}

/** Debian names the package that has the files after the kernel's release. */
export function isKernel({ name }: PackageSummary): boolean {
  return /^linux-image-\d/.test(name) && !name.endsWith('-dbg');
}

/** The newest first. */
export function kernelsOf({ packages }: Selection): PackageSummary[] {
  return packages.filter(isKernel).sort((a, b) => compareVersions(b.name, a.name) || newestFirst(a, b));
}

function isAsked({ requests, packages }: Selection, name: string): boolean {
  return packages.some((each) => each.name === name && requests.some(({ fullName }) => fullName === each.fullName));
}

/** A required package must stay among those asked for, even if another happens to depend on it. */
export function checkBootable(root: Root, before: Selection, after: Selection): void {
  const machine = readMachine(root);
  const isLost = (name: string): boolean =>
    !after.packages.some((each) => each.name === name) || (isAsked(before, name) && !isAsked(after, name));
  const lacking =
    machine && (machine.required.find(isLost) ?? (after.packages.some(isKernel) ? undefined : 'a kernel'));
  if (lacking) throw new RopkgError('conflict', `this machine would not boot without ${lacking}`);
}
