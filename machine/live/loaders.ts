/** Writes a menu in the forms of systemd-boot and, for BIOS machines, of SYSLINUX. */
import { fdatasyncSync, fstatSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import {
  listIfPresent,
  makeFolder,
  readAt,
  readIfPresent,
  removeTree,
  withFile,
  writeAtomically,
  writeFully,
} from '../../base/fs/files';

export interface BootEntry {
  name: string;
  title: string;
  /** On the EFI partition. */
  linux: string;
  initrd: string | undefined;
  commandLine: string;
}

/** The default. If the menu has the fallback too, the default is on trial. */
export const DEFAULT_ENTRY = 'ropkg';
export const FALLBACK_ENTRY = 'fallback-ropkg';
const TRIES = 2;
/** systemd-boot takes the first entry that matches, with its count or without, and sorts one that has no tries left last. */
const LOADER_CONF = 'default *ropkg[.+]*conf\ntimeout 1\neditor no\n';
const FORMER_LOADER_CONF = 'default ropkg.conf\ntimeout 1\neditor no\n';

type Options = { durable: boolean };

const isOnTrial = (menu: BootEntry[]): boolean => menu.some(({ name }) => name === FALLBACK_ENTRY);

/** The loader counts an entry's tries in its file's name, so a file whose content is right is left alone. */
export function writeSystemdBoot(esp: string, menu: BootEntry[], options: Options): void {
  const folder = makeFolder(join(esp, 'loader/entries'));
  const present = listIfPresent(folder).filter((file) => /^\.?(fallback-)?ropkg/.test(file));
  const kept = new Set<string>();
  const conf = join(esp, 'loader/loader.conf');
  if ((readIfPresent(conf) ?? FORMER_LOADER_CONF) === FORMER_LOADER_CONF) writeAtomically(conf, LOADER_CONF, options);
  // The fallback is there before the entry that needs it.
  for (const { name, title, linux, initrd, commandLine } of menu.toReversed()) {
    const content = `title ${title}\nlinux ${linux}\n${initrd ? `initrd ${initrd}\n` : ''}options ${commandLine}\n`;
    const same = present.filter((file) => file.replace(/(\+\d+(-\d+)?)?\.conf$/, '') === name);
    const right = same.find((file) => readIfPresent(join(folder, file)) === content);
    const file = right ?? `${name}${name === DEFAULT_ENTRY && isOnTrial(menu) ? `+${TRIES}` : ''}.conf`;
    kept.add(file);
    if (right) continue;
    // With two files for one entry, chance would decide which is booted. So the old file is renamed, then overwritten.
    if (same[0] && same[0] !== file && isOnTrial(menu)) renameSync(join(folder, same[0]), join(folder, file));
    writeAtomically(join(folder, file), content, options);
  }
  for (const file of present) if (!kept.has(file)) removeTree(join(folder, file));
}

const ADV = { size: 512, first: 0x5a2d2fa5, sum: 0xa3041767, last: 0xdd28bf64, bootOnce: 1 };

/** SYSLINUX's auxiliary data vector, as `syslinux --once` writes it. The loader clears the label as it boots it. */
function bootOnceSector(label: string | undefined): Buffer {
  const sector = Buffer.alloc(ADV.size);
  if (label) sector.set([ADV.bootOnce, label.length, ...Buffer.from(label)], 8);
  let sum = ADV.sum;
  for (let at = 8; at < ADV.size - 4; at += 4) sum -= sector.readUInt32LE(at);
  sector.writeUInt32LE(ADV.first, 0);
  sector.writeUInt32LE(sum >>> 0, 4);
  sector.writeUInt32LE(ADV.last, ADV.size - 4);
  return sector;
}

/** ldlinux.sys ends in two copies of that vector. It is written in place, since the boot sector knows where the file lies. */
function bootOnce(esp: string, label: string | undefined): void {
  withFile(join(esp, 'ldlinux.sys'), 'r+', (fd) => {
    const at = fstatSync(fd).size - 2 * ADV.size;
    const sector = bootOnceSector(label);
    if (readAt(fd, at, 4).readUInt32LE() !== ADV.first) return;
    writeFully(fd, Buffer.concat([sector, sector]), at);
    fdatasyncSync(fd);
  });
}

/** The prompt waits one second, and takes an entry's name but no kernel arguments. An entry on trial is booted once. */
export function writeSyslinux(esp: string, menu: BootEntry[], options: Options): void {
  const serial = /\bconsole=ttyS(\d)/.exec(menu[0]?.commandLine ?? '');
  const entries = menu.map(
    ({ name, title, linux, initrd, commandLine }) =>
      `SAY ${name}: ${title}\nLABEL ${name}\n  LINUX ${linux}\n  INITRD ${initrd}\n  APPEND ${commandLine}\n`,
  );
  const head = `${serial ? `SERIAL ${serial[1]} 115200\n` : ''}DEFAULT ${isOnTrial(menu) ? FALLBACK_ENTRY : DEFAULT_ENTRY}\n`;
  const file = join(esp, 'syslinux.cfg');
  const text = `${head}PROMPT 1\nTIMEOUT 10\nALLOWOPTIONS 0\nIMPLICIT 0\n${entries.join('')}`;
  const old = readIfPresent(file);
  if (old === text) return;
  if (old !== undefined && !old.includes(entries[0] ?? '')) bootOnce(esp, isOnTrial(menu) ? DEFAULT_ENTRY : undefined);
  writeAtomically(file, text, options);
}
