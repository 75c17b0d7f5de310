/** Keeps the menus of systemd-boot and, for BIOS machines, of SYSLINUX in step with the generations. */
import { existsSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { listIfPresent, makeFolder, readIfPresent, removeTree, withFile, writeAtomically } from '../../base/files';
import { sha256 } from '../../base/hash';
import { checked, native } from '../../base/native';
import { writeInitrd } from '../../initrd/generate';
import { storeSource } from '../../initrd/source';
import { type Generation, generationNumbers, tryReadGeneration } from '../../store/generations';
import type { Root } from '../../store/root';
import { compareVersions } from '../../store/versions';
import { isKernel, type Machine } from '../../system/config/machine';
import { readSettings } from '../../system/config/settings';

/** Generations in the menu, and kernels on the partition. */
const LIMITS = { entries: 20, kernels: 3 };
const LOADER_CONF = 'default ropkg.conf\ntimeout 1\neditor no\n';

interface BootEntry {
  name: string;
  title: string;
  /** On the EFI partition. It has the kernel and the initrd. */
  folder: string;
  commandLine: string;
}

function forSystemdBoot({ title, folder, commandLine }: BootEntry): string {
  return `title ${title}\nlinux ${folder}/linux\ninitrd ${folder}/initrd\noptions ${commandLine}\n`;
}

/** The first is the default. For a second, another's name can be typed, but no kernel arguments. */
function forSyslinux(menu: BootEntry[]): string {
  const serial = /\bconsole=ttyS(\d)/.exec(menu[0]?.commandLine ?? '');
  const entries = menu.map(
    ({ name, title, folder, commandLine }) =>
      `SAY ${name}: ${title}\nLABEL ${name}\n  LINUX ${folder}/linux\n  INITRD ${folder}/initrd\n  APPEND ${commandLine}\n`,
  );
  const port = serial ? `SERIAL ${serial[1]} 115200\n` : '';
  return `${port}DEFAULT ropkg\nPROMPT 1\nTIMEOUT 10\nALLOWOPTIONS 0\nIMPLICIT 0\n${entries.join('')}`;
}

/** Generations that would get the same kernel and initrd share a folder. */
function folderOf(root: Root, generation: Generation, { encrypted }: Machine): string {
  const { keymap, font } = readSettings(root, generation.settings);
  const inputs = generation.packages.filter(
    (each) =>
      isKernel(each) ||
      /firmware|microcode|^ropkg-base$/.test(each.name) ||
      (encrypted && each.name === 'cryptsetup-bin'),
  );
  return sha256(JSON.stringify([inputs.map((each) => each.fullName), keymap, font])).slice(0, 12);
}

async function writeKernel(
  root: Root,
  generation: Generation,
  machine: Machine,
  folder: string,
  report: Report,
): Promise<void> {
  const source = storeSource(
    root,
    {
      packages: generation.requests.map((request) => request.fullName),
      alternatives: generation.alternatives,
      derived: [],
    },
    report,
  );
  try {
    const kernel = (await source.list('/boot'))
      .flatMap((name) => /^vmlinuz-(.+)/.exec(name)?.[1] ?? [])
      .sort(compareVersions)
      .at(-1);
    if (!kernel)
      throw new RopkgError('not-found', 'no package has a kernel', { hint: 'add one, such as linux-image-amd64.' });
    const { keymap, font, timezone } = readSettings(root, generation.settings);
    const partial = makeFolder(`${folder}.new`);
    writeAtomically(join(partial, 'linux'), (await source.read(`/boot/vmlinuz-${kernel}`)) as Buffer);
    const console = { keymap: keymap ? [keymap] : [], font: font ? [font] : [], timezone };
    await writeInitrd(join(partial, 'initrd'), {
      source,
      kernel,
      modules: `/usr/lib/modules/${kernel}`,
      firmware: '/usr/lib/firmware',
      luks: machine.encrypted,
      ...console,
    });
  } finally {
    source.files.close();
  }
}

/** The default entry boots whatever generation is current. Each of the others makes its own current again. */
export async function syncBootEntries(
  root: Root,
  esp: string,
  current: Generation,
  machine: Machine,
  options: { durable: boolean; report: Report },
): Promise<void> {
  const [kernels, entries] = [makeFolder(join(esp, 'ropkg')), makeFolder(join(esp, 'loader/entries'))];
  const others = generationNumbers(root)
    .filter((number) => number !== current.number)
    .reverse()
    .slice(0, LIMITS.entries)
    .flatMap((number) => tryReadGeneration(root, number) ?? []);
  const own = folderOf(root, current, machine);
  const folders = [...new Set([own, ...others.map((each) => folderOf(root, each, machine))])]
    .filter((name) => name === own || existsSync(join(kernels, name)))
    .slice(0, LIMITS.kernels);
  if (!existsSync(join(kernels, own))) {
    await writeKernel(root, current, machine, join(kernels, own), options.report);
    if (options.durable) withFile(kernels, 'r', (fd) => checked(native().syncFileSystem(fd), 'syncfs'));
    renameSync(join(kernels, `${own}.new`), join(kernels, own));
  }
  const entry = (generation: Generation): BootEntry => {
    const isCurrent = generation === current;
    const words = [
      ...machine.rootArguments,
      'rw',
      ...readSettings(root, generation.settings)['kernel-args'],
      ...(isCurrent ? [] : [`ropkg.generation=${generation.number}`]),
    ];
    return {
      name: isCurrent ? 'ropkg' : `ropkg-${generation.number}`,
      title: isCurrent ? 'ropkg' : `ropkg, generation ${generation.number} of ${generation.created.slice(0, 10)}`,
      folder: `/ropkg/${folderOf(root, generation, machine)}`,
      commandLine: words.join(' '),
    };
  };
  const menu = [current, ...others].filter((each) => folders.includes(folderOf(root, each, machine))).map(entry);
  const wanted = new Map(menu.map((each) => [`${each.name}.conf`, forSystemdBoot(each)]));
  const [biosFile, biosMenu] = [join(esp, 'syslinux.cfg'), forSyslinux(menu)];
  if (machine.bios && readIfPresent(biosFile) !== biosMenu) writeAtomically(biosFile, biosMenu, options);
  for (const [name, content] of wanted)
    if (readIfPresent(join(entries, name)) !== content) writeAtomically(join(entries, name), content, options);
  if (!existsSync(join(esp, 'loader/loader.conf')))
    writeAtomically(join(esp, 'loader/loader.conf'), LOADER_CONF, options);
  for (const name of listIfPresent(entries))
    if (/^\.?ropkg/.test(name) && !wanted.has(name)) removeTree(join(entries, name));
  for (const name of listIfPresent(kernels)) if (!folders.includes(name)) removeTree(join(kernels, name));
  if (options.durable) withFile(kernels, 'r', (fd) => checked(native().syncFileSystem(fd), 'syncfs'));
}
