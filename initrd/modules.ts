/** Chooses kernel modules, from the indexes that depmod writes. */
import { posix } from 'node:path';
import { errnoOf, RopkgError } from '../base/errors';
import { listIfPresent, readIfPresent } from '../base/fs/files';
import { compileGlob } from '../base/text/glob';
import { didYouMean } from '../base/text/suggest';
import type { FileSource } from './source';

const STORAGE = 'ata|block|md|message/fusion|mmc|nvme/host|scsi|ufs|usb/storage';
const KEYBOARDS = 'hid|input/(keyboard|serio)|platform/(chrome|surface)';
/** What a disk or a keyboard may be behind, or need to be switched on. No index of the kernel's says which. */
const BUSES = `bus clk extcon gpio hv i2c/(busses|muxes) mfd pci/controller phy pinctrl regulator reset spi virtio xen
  usb/(c67x00|chipidea|dwc2|dwc3|host|isp1760|musb|phy|renesas_usbhs|typec/tcpm)`.replace(/\s+/g, '|');
const FILE_SYSTEMS = 'btrfs|ext4|f2fs|fuse|overlayfs|xfs';
const GENERIC = new RegExp(
  `^kernel/(drivers/(${STORAGE}|${KEYBOARDS}|${BUSES})|fs/(${FILE_SYSTEMS})|crypto|arch/[^/]+/crypto)/|/onboard_usb_(hub|dev)\\.ko`,
);
/** Storage over a network, which /init does not set up, and what only tests or serves. */
const NEVER =
  /iscsi|fcoe|\/(aoe|drbd|cxgbi|bnx2[fi]c?|qed[fi]|rnbd|fnic|qla4xxx|csiostor)\/|\/(rbd|nbd|null_blk|tcrypt|scsi_debug|nvme-(fc|rdma|tcp|fabrics)|md-cluster|cuse|.*-blkback|.*pciback)\.ko/;
/** Needed by what is on a disk or is plugged in later, whatever the hardware at hand. */
const ALWAYS =
  /^kernel\/(crypto|arch\/[^/]+\/crypto)\/|\/(fuse|overlay|dm-mod|dm-crypt|sd_mod|usbhid|hid-generic|atkbd)\.ko/;

export const nameOf = (path: string): string =>
  posix
    .basename(path)
    .replace(/\.ko.*/, '')
    .replaceAll('-', '_');
const linesOf = (text: Buffer | undefined): string[][] =>
  (text?.toString() ?? '')
    .split('\n')
    .flatMap((line) => (line && line[0] !== '#' ? [line.trim().split(/:? +|:$/)] : []));

/** Names and aliases of what this machine uses. */
export function hostNeeds(): string[] {
  const devices = listIfPresent('/sys/bus').flatMap((bus) =>
    listIfPresent(`/sys/bus/${bus}/devices`).map((device) => `/sys/bus/${bus}/devices/${device}/modalias`),
  );
  const aliases = devices.flatMap((path) => {
    try {
      return readIfPresent(path)?.trim() || [];
    } catch (error) {
      // A driver may refuse the read with any errno, such as ENODEV or EIO.
      if (errnoOf(error)) return [];
      throw error;
    }
  });
  const column = (path: string, index: number): string[] =>
    (readIfPresent(path) ?? '').split('\n').flatMap((line) => line.split(' ')[index] || []);
  return [
    ...new Set([...aliases, ...column('/proc/modules', 0), ...column('/proc/mounts', 2).map((type) => `fs-${type}`)]),
  ];
}

interface Alias {
  pattern: string;
  /** Of the module. */
  name: string;
}

/** A kernel has tens of thousands of patterns, so their plain start rules out most before one is compiled. */
function fitsAlias(pattern: string, alias: string): boolean {
  if (pattern === alias) return true;
  if (pattern[0] !== alias[0]) return false;
  const wildcardAt = pattern.search(/[*?[]/);
  return wildcardAt >= 0 && alias.startsWith(pattern.slice(0, wildcardAt)) && compileGlob(pattern)?.(alias) === true;
}

export class ModuleIndex {
  /** Each module's file, and then those that it needs, by name. */
  readonly #files = new Map<string, string[]>();
  readonly #soft = new Map<string, string[]>();
  readonly #aliases: Alias[];
  readonly #builtIn: Set<string>;
  readonly #matched = new Map<string, string[]>();

  private constructor([dependencies, aliases, soft, builtIn]: string[][][]) {
    for (const paths of dependencies ?? []) this.#files.set(nameOf(paths[0] as string), paths.filter(Boolean));
    for (const [, name = '', ...words] of soft ?? [])
      this.#soft.set(nameOf(name), [...(this.#soft.get(nameOf(name)) ?? []), ...words]);
    this.#aliases = (aliases ?? []).map(([, pattern = '', name = '']) => ({
      pattern,
      name: name.replaceAll('-', '_'),
    }));
    this.#builtIn = new Set(builtIn?.map(([path = '']) => nameOf(path)));
  }

  static async read(source: FileSource, folder: string): Promise<ModuleIndex> {
    const texts = await Promise.all(
      ['dep', 'alias', 'softdep', 'builtin'].map((name) => source.read(`${folder}/modules.${name}`)),
    );
    if (!texts[0])
      throw new RopkgError('not-found', `${folder} has no modules.dep`, {
        hint: 'run depmod for that kernel, or check --kernel and --modules.',
      });
    return new ModuleIndex(texts.map(linesOf));
  }

  /** With `needs`, only the generic modules that those names and aliases ask for. `extra` are names. */
  choose(needs: string[] | undefined, extra: string[]): string[] {
    const unknown = extra.find((name) => this.#named(name).length === 0 && !this.#builtIn.has(nameOf(name)));
    if (unknown)
      throw new RopkgError('not-found', `the kernel has no module ${unknown}`, {
        hint: didYouMean(nameOf(unknown), this.#files.keys()),
      });
    const needed = needs && new Set(needs.flatMap((alias) => this.#named(alias)));
    const generic = [...this.#files].filter(
      ([name, [path = '']]) =>
        GENERIC.test(path) && !NEVER.test(path) && (!needed || needed.has(name) || ALWAYS.test(path)),
    );
    return [
      ...new Set(
        [...generic.map(([name]) => name), ...extra.flatMap((name) => this.#named(name))].flatMap((name) =>
          this.loadOrder(name),
        ),
      ),
    ].sort();
  }

  /** Relative to the modules' folder. */
  fileOf(name: string): string {
    return this.#files.get(name)?.[0] as string;
  }

  /** The module, after what it needs and its `pre:` softdeps, and before its `post:` ones. */
  loadOrder(name: string, seen: Set<string> = new Set()): string[] {
    if (seen.has(name) || !this.#files.has(name)) return [];
    seen.add(name);
    const [pre = '', post = ''] = (this.#soft.get(name) ?? []).join(' ').split(/\bpost\b/);
    const soft = (words: string): string[] =>
      words
        .split(' ')
        .filter((word) => word && word !== 'pre')
        .flatMap((word) => this.#named(word));
    const before = [...(this.#files.get(name) as string[]).slice(1).reverse().map(nameOf), ...soft(pre)];
    return [
      ...before.flatMap((each) => this.loadOrder(each, seen)),
      name,
      ...soft(post).flatMap((each) => this.loadOrder(each, seen)),
    ];
  }

  aliasesOf(names: ReadonlySet<string>): Alias[] {
    return this.#aliases.filter(({ name }) => names.has(name));
  }

  /** The modules with this name or alias. */
  #named(alias: string): string[] {
    const found = this.#matched.get(alias) ?? [
      ...(this.#files.has(nameOf(alias)) ? [nameOf(alias)] : []),
      ...this.#aliases.filter(({ pattern }) => fitsAlias(pattern, alias)).map(({ name }) => name),
    ];
    this.#matched.set(alias, found);
    return found;
  }
}
