/** Keeps the boot menu in step with the generations. */
import { join } from 'node:path';
import { ignoring, RopkgError } from '../../base/errors';
import { listIfPresent, removeTree, syncFileSystem } from '../../base/fs/files';
import { type Generation, generationNumbers, tryReadGeneration } from '../../store/generations';
import { readSettings } from '../../system/config/settings';
import { findStaged } from '../../system/config/standing';
import { arePresent, type BootFiles, bootFilesOf, KERNELS, type KernelJob, writeBootFiles } from './kernels';
import { type BootEntry, DEFAULT_ENTRY, FALLBACK_ENTRY, writeSyslinux, writeSystemdBoot } from './loaders';
import { frontOf, runtimeOf } from './runtimes';

/** The most entries in the menu and initrds on the partition. The current generation and its fallback always get theirs. */
const LIMITS = { entries: 20, initrds: 3 };

interface Choice {
  generation: Generation;
  files: BootFiles;
  words: string[];
}

function choicesOf({ root, machine, esp }: KernelJob, generation: Generation | undefined): Choice[] {
  const settings =
    generation && ignoring(['damaged', 'invalid', 'too-new'], () => readSettings(root, generation.settings));
  if (!generation || !settings) return [];
  return bootFilesOf(generation, settings, machine)
    .filter((files) => arePresent(esp, files))
    .map((files) => ({ generation, files, words: settings['kernel-args'] }));
}

function planMenu(job: KernelJob, current: Generation, good: number | undefined): BootEntry[] {
  const { root, machine } = job;
  const entry = (
    name: string,
    title: string,
    { files, words }: Choice,
    first: string[],
    last: string[],
  ): BootEntry => ({
    name,
    title,
    linux: `/${KERNELS}/${files.linux}`,
    initrd: files.initrd && `/${KERNELS}/${files.initrd}`,
    commandLine: [...machine.rootArguments, 'rw', ...first, ...words, ...last].join(' '),
  });
  // An entry for an earlier generation starts that generation's ropkg, so it boots even if the current ropkg is broken.
  const returnTo = ({ generation }: Choice): string[] => {
    const runtime = runtimeOf(generation);
    return [`ropkg.generation=${generation.number}`, ...(runtime ? [`ROPKG_RUNTIME=${frontOf(runtime)}`] : [])];
  };
  const staged = findStaged(root);
  const [own, ...otherKernels] = choicesOf(job, current);
  if (!own) throw new RopkgError('not-found', `generation ${current.number} has no kernel on the EFI partition`);
  const [main = own] = staged === undefined ? [] : choicesOf(job, tryReadGeneration(root, staged));
  const { number: next } = main.generation;
  const canBeTried = good !== undefined && good !== next && runtimeOf(main.generation);
  const [fallback] = canBeTried ? choicesOf(job, tryReadGeneration(root, good)) : [];
  const toMain = main === own ? [] : returnTo(main);
  const menu = [
    fallback
      ? entry(DEFAULT_ENTRY, 'ropkg', main, ['panic=10'], [...toMain, `ropkg.trial=${next}`])
      : entry(DEFAULT_ENTRY, 'ropkg', main, [], toMain),
    // The current generation keeps its kernel on the partition.
    ...(main === own
      ? []
      : [entry(`ropkg-${current.number}`, `ropkg, generation ${current.number}`, own, [], returnTo(own))]),
    ...(fallback
      ? [
          entry(
            FALLBACK_ENTRY,
            `ropkg, back to generation ${good}`,
            fallback,
            [],
            [...returnTo(fallback), 'ropkg.fallback=1'],
          ),
        ]
      : []),
    ...otherKernels.map((each) =>
      entry(`ropkg-linux-${each.files.release}`, `ropkg, with Linux ${each.files.release}`, each, [], []),
    ),
  ];
  const initrdOf = ({ linux, initrd }: BootEntry): string => initrd ?? linux;
  const initrds = new Set(menu.map(initrdOf));
  for (const number of generationNumbers(root)
    .filter((each) => each !== current.number && each !== next)
    .reverse()
    .slice(0, LIMITS.entries)) {
    const [choice] = choicesOf(job, tryReadGeneration(root, number));
    if (!choice) continue;
    const title = `ropkg, generation ${number} of ${choice.generation.created.slice(0, 10)}`;
    const older = entry(`ropkg-${number}`, title, choice, [], returnTo(choice));
    if (initrds.size < LIMITS.initrds) initrds.add(initrdOf(older));
    if (initrds.has(initrdOf(older))) menu.push(older);
  }
  return menu;
}

/**
 * The default entry boots whatever generation is current, or the one that is staged. Until that has booted once, it is on trial, and the loader
 * falls back to `good`. Each of the others makes its own generation current again.
 */
export async function syncBootEntries(job: KernelJob, current: Generation, good?: number): Promise<void> {
  const { root, esp, machine, durable } = job;
  await writeBootFiles(job, current, readSettings(root, current.settings));
  const menu = planMenu(job, current, good);
  if (machine.bios) writeSyslinux(esp, menu, { durable });
  writeSystemdBoot(esp, menu, { durable });
  const used = new Set(menu.flatMap(({ linux, initrd }) => [linux, initrd].map((path) => path?.split('/')[2])));
  if (durable) syncFileSystem(esp);
  const unused = listIfPresent(join(esp, KERNELS)).filter((name) => !used.has(name));
  for (const name of unused) removeTree(join(esp, KERNELS, name));
  if (durable && unused.length > 0) syncFileSystem(esp);
}
