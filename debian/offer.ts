/** The work of a repository that offers a suite: it says which state of the archive it has, and answers wishes. */
import { groupBy } from '../base/collections';
import type { Report } from '../base/events';
import { sortedUnique } from '../base/text/text';
import { asCaches } from '../mirror/client/cache';
import {
  type DebianOffer,
  keyOfWish,
  type Mark,
  parseRelease,
  showRelease,
  type Wish,
} from '../mirror/format/debian-offer';
import type { Suite } from '../store/generations';
import type { LockedDeb } from '../store/manifest';
import { HOST_ARCH } from '../store/names';
import type { Root } from '../store/root';
import type { ArchiveClient } from './archive/client';
import { componentsOf, endingsRead } from './archive/debian';
import { clientsOf, readAt, stateOf, storedReleases } from './caches/state';
import { conversionDigest } from './conversion-version';
import type { Deb } from './deb/control';
import { importFromArchive } from './from-archive';
import type { ImportOptions, ImportResult } from './imported';
import type { PackageIndex } from './index/apt-index';
import { updateLists } from './index/lists';

export interface OfferOptions {
  /** Ask Debian's archive even if it was asked lately. */
  refresh: boolean;
  onDemand: boolean;
  report: Report;
}

/** Reads the suite's indexes for this machine's architecture. Under another one, an import has other names. */
export async function readOffer(root: Root, suite: Suite, options: OfferOptions): Promise<DebianOffer> {
  const { refresh, onDemand, report } = options;
  const clients = clientsOf(root, suite, HOST_ARCH);
  for (const client of clients) await updateLists(client, { refresh, strict: false, report });
  const releases = await storedReleases(clients);
  const namesOfEach = releases.map((release) => [release.field('codename'), release.field('suite')].filter(Boolean));
  return {
    names: namesOfEach.find((names) => names.includes(suite.name))?.filter(isFirst) ?? [suite.name],
    endings: endingsRead(suite, HOST_ARCH),
    components: componentsOf(suite),
    arch: HOST_ARCH,
    conversion: conversionDigest(HOST_ARCH),
    state: stateOf(releases, suite, HOST_ARCH),
    checked: new Date(await readAt(clients)).toISOString(),
    onDemand,
  };
}

function isFirst(name: string, index: number, names: string[]): boolean {
  return names.indexOf(name) === index;
}

/** Notes what an import looks up. A held package can change the import's result only through those answers. */
class Questions {
  readonly #archives: PackageIndex[];
  readonly #versions = new Map<string, string[]>();
  readonly #providers = new Map<string, Deb[]>();

  constructor(archives: PackageIndex[]) {
    this.#archives = archives;
  }

  watch(index: PackageIndex): PackageIndex {
    return {
      named: (name): Deb[] => {
        this.#noteName(name);
        return index.named(name);
      },
      providing: (name): Deb[] => {
        this.#noteVirtual(name);
        return index.providing(name);
      },
      essentials: (): Deb[] => index.essentials(),
      names: (): string[] => index.names(),
    };
  }

  /** The choices that a hold could turn. */
  get choices(): Pick<Mark, 'older' | 'rivals'> {
    const older = [...this.#versions.values()].flatMap((releases) => releases.slice(1)).sort();
    const rivals = [...this.#providers.values()]
      .filter((debs) => groupBy(debs, ({ name }) => name).size > 1)
      .map((debs) => debs.map(showRelease).filter(isFirst).join(' '));
    return {
      ...(older.length > 0 && { older }),
      ...(rivals.length > 0 && { rivals: sortedUnique(rivals).map((line) => line.split(' ')) }),
    };
  }

  #noteName(name: string): void {
    if (this.#versions.has(name)) return;
    const debs = this.#archives.flatMap((index) => index.named(name));
    this.#versions.set(name, debs.map(showRelease).filter(isFirst));
  }

  #noteVirtual(name: string): void {
    if (this.#providers.has(name)) return;
    const debs = this.#archives.flatMap((index) => index.providing(name));
    this.#providers.set(name, debs);
    for (const deb of debs) this.#noteName(deb.name);
  }
}

export interface AnsweredWish {
  fullName: string;
  /** For that package's entry. Its state is that of the indexes which were used, and an import may read them again. */
  mark: Mark;
  result: ImportResult;
}

export type WishOptions = Omit<
  ImportOptions,
  'arch' | 'suite' | 'recommends' | 'hold' | 'locked' | 'optional' | 'watch'
> & {
  /** A wish names no digests. With one, a file that has left the archive can be taken from earlier downloads. */
  knownDebs?: LockedDeb[] | undefined;
};

/** Imports what a wish asks for. The user's caches play no part: one of them may be this very repository. */
export async function answerWish(root: Root, suite: Suite, wish: Wish, options: WishOptions): Promise<AnsweredWish> {
  const { name, version, isPrefix = false, recommends, isOwn, held, moving = [], isStrict = false } = wish;
  const known = new Map(options.knownDebs?.map((deb) => [showRelease(deb), deb]));
  const toDeb = (release: string): LockedDeb => known.get(release) ?? parseRelease(release);
  let seen: { state: string; questions: Questions } | undefined;
  const watch = async (archives: PackageIndex[], clients: ArchiveClient[]): Promise<PackageIndex[]> => {
    const questions = new Questions(archives);
    seen = { state: stateOf(await storedReleases(clients), suite, HOST_ARCH), questions };
    return archives.map((index) => questions.watch(index));
  };
  const target = { text: name, name, arch: undefined, version, isPrefix, suite: isOwn ? suite.name : undefined };
  const result = await importFromArchive(root, [target], {
    ...options,
    arch: HOST_ARCH,
    suite,
    recommends,
    hold: held && { debs: held.map(toDeb), moving, isStrict },
    locked: wish.locked?.map(toDeb),
    watch,
    caches: asCaches(root, options),
  });
  const [top] = result.tops;
  if (!top || !seen) throw new Error(`the import of ${name} has read no index`);
  const choices = wish.locked ? {} : seen.questions.choices;
  const mark = { state: seen.state, wish: keyOfWish(wish), ...choices, ...(top.clash && { clash: top.clash }) };
  return { fullName: top.fullName, mark, result };
}
