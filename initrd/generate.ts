/** Writes an initrd: one process, with no staging folder. */
import { closeSync, openSync, readFileSync, renameSync } from 'node:fs';
import { posix } from 'node:path';
import { mapParallel } from '../base/async/parallel';
import { RopkgError } from '../base/errors';
import { readIfPresent, removeFile, temporaryBeside, writeFully } from '../base/fs/files';
import { creating } from '../base/fs/umask';
import { nativeFile } from '../base/home';
import { compressZstd, unpackByName } from '../squashfs/codecs';
import { MERGED } from '../store/layout';
import { type Compression, CpioWriter } from './cpio';
import { expand, findMicrocode, firmwareOf, readUnpacked, withoutEnding } from './firmware';
import { modprobeArguments } from './modprobe';
import { hostNeeds, ModuleIndex } from './modules';
import { findFirst, findLinked } from './programs';
import { type FileSource, HOST } from './source';

/** Modules that are unpacked at once. */
const BATCH = 16;
const MODULE_LEVEL = 3;
const FONT_FOLDERS = ['/usr/share/consolefonts', '/usr/share/kbd/consolefonts', '/usr/lib/kbd/consolefonts'];

export interface InitrdOptions {
  source: FileSource;
  kernel: string;
  /** In the source: the folder with modules.dep, and the one with firmware. */
  modules: string;
  firmware: string;
  compress?: Compression | undefined;
  hostOnly?: boolean | undefined;
  module?: string[] | undefined;
  luks?: boolean | undefined;
  lvm?: boolean | undefined;
  shell?: boolean | undefined;
  /** The first of each is the default. */
  keymap?: string[] | undefined;
  font?: string[] | undefined;
  timezone?: string | undefined;
}

export interface InitrdSummary {
  modules: number;
  firmware: number;
  microcode: boolean;
  size: number;
}

/** /init looks for files below /usr, where the merged folders lead. */
const merged = (path: string): string => (MERGED.includes(path.split('/')[1] as string) ? `/usr${path}` : path);

/**
 * A boot needs a few of the hundreds of modules, and the kernel would take long to unpack them all. So with zstd each is
 * packed by itself, and /init unpacks those that it loads. Returns their names, and the count of firmware files.
 */
async function addModules(archive: CpioWriter, options: InitrdOptions): Promise<{ names: string[]; firmware: number }> {
  const { source, kernel, modules, firmware, compress = 'zstd' } = options;
  const index = await ModuleIndex.read(source, modules);
  const names = index.choose(options.hostOnly ? hostNeeds() : undefined, options.module ?? []);
  const ending = compress === 'zstd' ? '.zst' : '';
  const placeOf = (name: string): string => `/usr/lib/modules/${kernel}/${withoutEnding(index.fileOf(name))}${ending}`;
  const wanted = new Set<string>();
  const load = async (name: string): Promise<Buffer> => {
    const path = posix.resolve(modules, index.fileOf(name));
    const bytes = await source.read(path);
    if (!bytes)
      throw new RopkgError('not-found', `modules.dep names ${path}, which is not there`, {
        hint: 'run depmod for that kernel.',
      });
    const module = await unpackByName(path, bytes);
    for (const each of firmwareOf(module)) wanted.add(each);
    return ending ? compressZstd(module, MODULE_LEVEL) : module;
  };
  const byPlace = names.toSorted((a, b) => (placeOf(a) < placeOf(b) ? -1 : 1));
  for (let at = 0; at < byPlace.length; at += BATCH) {
    for (const [offset, bytes] of (await mapParallel(byPlace.slice(at, at + BATCH), BATCH, load)).entries()) {
      await archive.file(placeOf(byPlace[at + offset] as string), bytes);
    }
  }
  await archive.file(
    '/etc/modules.index',
    names.map((name) => `${name} ${index.loadOrder(name).map(placeOf).join(' ')}\n`).join(''),
  );
  await archive.file(
    '/etc/modules.aliases',
    index
      .aliasesOf(new Set(names))
      .map(({ pattern, name }) => `${pattern} ${name}\n`)
      .join(''),
  );
  let count = 0;
  for (const name of new Set(
    (await mapParallel([...wanted].sort(), 1, (pattern) => expand(source, firmware, pattern))).flat(),
  )) {
    const bytes = await readUnpacked(source, `${firmware}/${name}`);
    if (bytes) await archive.file(`/usr/lib/firmware/${name}`, bytes).then(() => count++);
  }
  return { names, firmware: count };
}

/** The first of `names` that a source has, with its libraries. Returns its path in the archive. */
async function addProgram(archive: CpioWriter, sources: FileSource[], names: string[]): Promise<string | undefined> {
  for (const source of sources) {
    const program = await findFirst(
      source,
      names.flatMap((name) => ['/usr/sbin', '/sbin', '/usr/bin', '/bin'].map((folder) => `${folder}/${name}`)),
    );
    if (!program) continue;
    const place = `/usr/sbin/${posix.basename(program.path)}`;
    // glibc opens libgcc_s by itself when a thread ends, as those of Argon2 do.
    const { loader, libraries } = await findLinked(source, [program], ['libgcc_s.so.1']);
    for (const { path, bytes } of [{ ...program, path: place }, ...(loader ? [loader] : []), ...libraries.values()])
      await archive.file(merged(path), bytes, 0o755);
    return place;
  }
  return undefined;
}

async function addPrograms(archive: CpioWriter, { source, luks, lvm, shell }: InitrdOptions): Promise<void> {
  const need = async (names: string[], from: string): Promise<string> => {
    const place = await addProgram(archive, [source, HOST], names);
    if (place) return place;
    throw new RopkgError('missing-tool', `${names[0]} is neither among the packages nor on this machine`, {
      hint: `run \`ropkg add --global ${from}\`.`,
    });
  };
  if (luks) await need(['cryptsetup'], 'cryptsetup-bin');
  if (lvm) await need(['lvm'], 'lvm2');
  if (shell) archive.link('/usr/bin/sh', await need(['busybox', 'dash', 'bash'], 'busybox'));
  // Nobody has asked for it, so the host's must not make the same packages give other bytes.
  if (await addProgram(archive, [source], ['e2fsck'])) archive.link('/etc/mtab', '/proc/mounts');
}

const shortName = (name: string): string => posix.basename(name).replace(/(\.(k?map|psfu?))?(\.gz)?$/, '');

async function addConsole(
  archive: CpioWriter,
  { source, keymap = [], font = [], timezone }: InitrdOptions,
): Promise<void> {
  const find = async (what: string, paths: string[]): Promise<Buffer> => {
    for (const each of [source, HOST]) {
      const found = await findFirst(each, paths);
      if (found) return unpackByName(found.path, found.bytes);
    }
    throw new RopkgError('not-found', `there is no ${what}`);
  };
  for (const name of keymap) await archive.file(`/etc/keymaps/${shortName(name)}`, await source.compileKeymap(name));
  for (const name of font) {
    const paths = name.includes('/')
      ? [posix.resolve(name)]
      : FONT_FOLDERS.flatMap((folder) =>
          ['.psf.gz', '.psfu.gz', '.psf', '.psfu'].map((ending) => `${folder}/${name}${ending}`),
        );
    await archive.file(`/etc/fonts/${shortName(name)}`, await find(`console font ${name}`, paths));
  }
  if (timezone)
    await archive.file(
      '/etc/localtime',
      await find(`time zone ${timezone}`, [posix.join('/usr/share/zoneinfo', posix.resolve('/', timezone))]),
    );
}

/** Kernel arguments that /init reads before the boot loader's. */
async function defaultArguments(options: InitrdOptions, modules: string[]): Promise<string[]> {
  const { source, keymap = [], font = [], luks, hostOnly } = options;
  const folders = [
    posix.resolve(options.modules, '../../modprobe.d'),
    ...(source !== HOST || hostOnly ? ['/etc/modprobe.d'] : []),
  ];
  // ropkg-base grows the root, by these definitions.
  const grows = luks && (await source.list(posix.resolve(options.modules, '../../ropkg/repart.d'))).length > 0;
  return [
    ...Object.entries({ keymap, font }).flatMap(([kind, [first]]) =>
      first ? `rd.vconsole.${kind}="${shortName(first)}"` : [],
    ),
    ...(grows ? ['rd.luks.growable'] : []),
    ...(await modprobeArguments(source, folders, new Set(modules))),
  ];
}

async function fill(write: (bytes: Buffer) => void, options: InitrdOptions): Promise<Omit<InitrdSummary, 'size'>> {
  const { source } = options;
  const vendor = options.hostOnly ? /^vendor_id\s*: (\w+)/m.exec(readIfPresent('/proc/cpuinfo') ?? '')?.[1] : undefined;
  const microcode = await findMicrocode(source, options.firmware, vendor);
  if (microcode.length > 0) {
    const early = new CpioWriter('none', write);
    for (const { path, bytes } of microcode) await early.file(path, bytes);
    await early.end();
  }
  const archive = new CpioWriter(options.compress ?? 'zstd', write);
  archive.device('/dev/console', 5, 1);
  for (const name of ['bin', 'sbin', 'lib', 'lib64']) {
    archive.folder(`/usr/${name}`);
    archive.link(name, `usr/${name}`);
  }
  await archive.file('/init', readFileSync(nativeFile('init')), 0o755);
  archive.link('/usr/sbin/modprobe', '/init');
  await addConsole(archive, options);
  await addPrograms(archive, options);
  const { names, firmware } = await addModules(archive, options);
  await archive.file('/etc/cmdline', (await defaultArguments(options, names)).map((word) => `${word}\n`).join(''));
  await archive.end();
  return { modules: names.length, firmware, microcode: microcode.length > 0 };
}

/** What `writeInitrd` would write. */
export async function measureInitrd(options: InitrdOptions): Promise<InitrdSummary> {
  let size = 0;
  const summary = await fill((bytes) => {
    size += bytes.length;
  }, options);
  return { ...summary, size };
}

/** The file is replaced only when the new one is whole. */
export async function writeInitrd(output: string, options: InitrdOptions): Promise<InitrdSummary> {
  const temporary = temporaryBeside(output);
  const fd = creating(temporary, () => openSync(temporary, 'w'));
  let size = 0;
  const write = (bytes: Buffer): void => {
    writeFully(fd, bytes, size);
    size += bytes.length;
  };
  try {
    const summary = await fill(write, options);
    renameSync(temporary, output);
    return { ...summary, size };
  } finally {
    closeSync(fd);
    removeFile(temporary);
  }
}
