/** Answers questions about one serial of an exported store, for the API and the pages alike. */
import { RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { withRecent } from '../../base/recent';
import { didYouMean } from '../../base/text/suggest';
import { compareText } from '../../base/text/text';
import { readFreshness } from '../../store/freshness';
import { HOST_ARCH, matches, namesIn, showName, tryParseQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { type CommandSource, parseCommands } from '../format/command-index';
import { baseNameOf, findProviders, listFiles, type Part, parsePart, showPath } from '../format/file-index';
import { changesBetween, type History } from '../format/history';
import { type Listed, preferredEntries } from '../format/name-index';
import { type Entry, preferredFirst, type Ref, shardOf, unpackMeta } from '../format/schema';
import type { ExportedStore, Snapshot } from '../serve/exported';
import { isPlainCommand } from './parts';
import type { Changes, Detail, Named, Overview, Page, Paging, Providers, Recipes, Release } from './schemas';
import { type Found, isEntry, PackageSearch } from './search';

const toNamed = ({ fullName, name, arch, version, revision }: Named): Named => ({
  fullName,
  name,
  arch,
  version,
  revision,
});
const toRelease = (entry: Entry): Release => {
  const { summary, size, sha256, added } = entry;
  return { ...toNamed(entry), summary, size, sha256, added };
};

/** Small, in every suite, and harmless to run. */
const DEBIAN_EXAMPLE = 'hello';

export class Catalog {
  readonly snapshot: Snapshot;
  readonly #store: ExportedStore;
  /** What each package needs directly. A full name's content never changes, so the next catalog takes this over. */
  #depends: Promise<Map<string, string[]>> | undefined;
  readonly #dependsBefore: Promise<Map<string, string[]>> | undefined;

  // A server that converts on demand has a new serial every moment, so each of these waits for its first use.
  readonly #preferred = lazy((): Entry[] => preferredEntries(this.snapshot.entries));
  readonly #search = withRecent(
    1,
    (_names: Buffer | undefined) => new PackageSearch(this.#preferred(), this.#store.suite),
  );
  readonly #history = lazy((): History => this.#store.folder.history(this.snapshot.index));
  readonly #parts = lazy((): Ref[] => this.#store.folder.parts(this.snapshot.index.groups.files));
  readonly #commands = lazy((): Map<string, CommandSource> => {
    const { commands } = this.snapshot.index.extras;
    const bytes = commands && this.#store.folder.readChecked(commands);
    return parseCommands(bytes ? unpackMeta('the list of commands', bytes).toString() : '');
  });
  readonly #part = withRecent(32, (ref: Ref): Part => parsePart(this.#present(this.#store.folder.readChecked(ref))));
  readonly #files = withRecent(8, (fullName: string): string[] =>
    listFiles(this.#store.root.image(fullName))
      .filter((path) => !path.startsWith('bin/'))
      .map(showPath)
      .sort(),
  );

  constructor(store: ExportedStore, snapshot: Snapshot, before: Catalog | undefined) {
    this.snapshot = snapshot;
    this.#store = store;
    this.#dependsBefore = before && (before.#depends ?? before.#dependsBefore);
  }

  overview(): Overview {
    const { key, index } = this.snapshot;
    const { serial, published, expires, count } = index;
    const { suite } = this.#store;
    const serials = this.#history().serials;
    return {
      key,
      serial,
      published,
      expires,
      packages: count,
      serials,
      ...(suite && { debian: { suite: suite.name } }),
    };
  }

  search(text: string, paging: Paging): Page<Release> {
    const word = text.trim();
    const first = this.snapshot.byName.get(word) ?? this.#withCommand(word);
    const found = this.#search(this.#store.suite?.names()).search(text, first);
    return this.#page(found, paging, (each) => (isEntry(each) ? toRelease(each) : this.#toOffered(each)));
  }

  /** The command line that gets a package from here. */
  installLine(name: string): string {
    return `ropkg ${this.#store.suite?.describe(name) ? 'add' : 'install'} ${name}`;
  }

  /** A package to try first, and its command. One that the publisher has installed goes first, and then a small one. */
  example(): { name: string; command: string } | undefined {
    if (this.#store.suite?.describe(DEBIAN_EXAMPLE)) return { name: DEBIAN_EXAMPLE, command: DEBIAN_EXAMPLE };
    const choices = [...this.#commands()].flatMap(([command, { fullName }]) => {
      const entry = isPlainCommand(command) ? this.snapshot.byName.get(fullName) : undefined;
      return entry ? { command, entry, rank: Number(entry.name !== command) + Number(!entry.current) } : [];
    });
    const [best] = choices.sort((a, b) => a.rank - b.rank || a.entry.size - b.entry.size);
    return best && { name: best.entry.name, command: best.command };
  }

  /** What a package of the suite declares, such as `libc6 (>= 2.34)`. */
  offeredDepends(name: string): string[] {
    return this.#store.suite?.describe(name)?.depends ?? [];
  }

  detail(name: string): Detail {
    const offered = this.#store.suite?.describe(name);
    const versions = offered ? this.#versions(name) : [];
    if (offered && !versions.some(({ version, arch }) => version === offered.version && arch === offered.arch)) {
      const nothing = { commands: [], notes: [], closureSize: 0, closure: [] };
      return {
        ...this.#toOffered(offered),
        install: name,
        versions: versions.map(toRelease),
        origin: 'debian',
        ...nothing,
      };
    }
    const entry = this.#find(name);
    const members = this.#present(this.#store.folder.closure(entry));
    const closure = members.map(({ manifest: { fullName, depends } }) => ({
      ...toRelease(this.#entry(fullName)),
      depends,
    }));
    const { origin, commands, notes } = this.#present(
      members.find((each) => each.manifest.fullName === entry.fullName),
    ).manifest;
    const shortNames = [showName(entry), `${showName(entry)}=${entry.version}`];
    return {
      ...toRelease(entry),
      install: shortNames.find((each) => this.#find(each) === entry) ?? entry.fullName,
      versions: this.#versions(entry.name).map(toRelease),
      origin,
      commands,
      notes,
      closureSize: closure.reduce((sum, { size }) => sum + size, 0),
      closure,
    };
  }

  files(name: string, paging: Paging): Page<string> {
    return this.#page(this.#files(this.#find(name).fullName), paging, (path) => path);
  }

  /** The packages that need this release directly. */
  async dependents(name: string, paging: Paging): Promise<Page<Release>> {
    const { fullName } = this.#find(name);
    this.#depends ??= this.#readDepends();
    const depends = await this.#depends;
    const users = this.snapshot.entries.filter((entry) => depends.get(entry.fullName)?.includes(fullName));
    return this.#page(users, paging, toRelease);
  }

  provides(wanted: string, paging: Paging): Providers {
    const ref = this.#present(this.#parts()[shardOf(baseNameOf(wanted), this.#parts().length)]);
    // The index of files may still name a package that has just left.
    const found = findProviders(this.#part(ref), wanted).flatMap(({ fullName, path }) => {
      const entry = this.snapshot.byName.get(fullName);
      return entry ? { entry, path } : [];
    });
    found.sort((a, b) => compareText(a.entry.name, b.entry.name) || preferredFirst(a.entry, b.entry));
    return this.#page(found, paging, ({ entry, path }) => ({ ...toNamed(entry), path }));
  }

  changes(asked: Paging & { from?: number | undefined; to?: number | undefined }): Changes {
    const known = [0, ...this.#history().serials.map(({ serial }) => serial)];
    const to = asked.to ?? this.snapshot.index.serial;
    const from = asked.from ?? known.findLast((serial) => serial < to) ?? 0;
    const unknown = [from, to].find((serial) => !known.includes(serial));
    if (unknown !== undefined)
      throw new RopkgError(
        'not-found',
        `serial ${unknown} is not one of the ${known.length - 1} that this server remembers`,
      );
    const all = changesBetween(this.snapshot.entries, this.#history(), from, to);
    return {
      from,
      to,
      ...this.#page(all, asked, (each) => ({ ...each, from: each.from.map(toNamed), to: each.to.map(toNamed) })),
    };
  }

  /** The outdated ones first. */
  recipes(paging: Paging): Recipes {
    const { checked, recipes } = readFreshness(this.#store.root);
    recipes.sort((a, b) => Number(b.outdated) - Number(a.outdated) || compareText(a.name, b.name));
    return { checked, ...this.#page(recipes, paging, (each) => each) };
  }

  has(name: string): boolean {
    if (this.snapshot.byName.has(name) || this.#store.suite?.describe(name)) return true;
    return this.#versions(name).length > 0;
  }

  #withCommand(command: string): Found | undefined {
    const source = this.#commands().get(command);
    const entry = source && this.snapshot.byName.get(source.fullName);
    if (entry) return entry;
    const name = this.#store.suite?.withCommand(command);
    return name === undefined ? undefined : this.#store.suite?.describe(name);
  }

  #toOffered({ name, arch, version, summary }: Listed): Release {
    const size = this.#store.suite?.describe(name)?.size ?? 0;
    return { fullName: '', name, arch, version, revision: 1, summary, size, sha256: '', added: 0, converted: false };
  }

  #page<Row, Item>(
    rows: { length: number; slice(start: number, end: number): Row[] },
    { offset, limit }: Paging,
    toItem: (row: Row) => Item,
  ): Page<Item> {
    const next = offset + limit < rows.length ? offset + limit : null;
    const items = rows.slice(offset, offset + limit).map(toItem);
    return { serial: this.snapshot.index.serial, total: rows.length, offset, next, items };
  }

  #versions(name: string): Entry[] {
    const isForeign = ({ arch }: Entry): number => Number(arch !== HOST_ARCH);
    return this.snapshot.entries
      .filter((entry) => entry.name === name)
      .sort((a, b) => isForeign(a) - isForeign(b) || compareText(a.arch, b.arch) || preferredFirst(a, b));
  }

  #find(text: string): Entry {
    const query = tryParseQuery(text);
    const found =
      query &&
      namesIn(query)
        .flatMap((name) => this.#versions(name))
        .find((entry) => matches(query, entry));
    if (found) return found;
    throw new RopkgError('not-found', `this repository has no package ${text}`, {
      hint: query && didYouMean(query.name, [...new Set(this.#preferred().map(({ name }) => name))]),
    });
  }

  #entry(fullName: string): Entry {
    return this.#present(this.snapshot.byName.get(fullName));
  }

  #present<Value>(value: Value | undefined): Value {
    if (value !== undefined) return value;
    throw new RopkgError('damaged', `metadata in ${this.#store.folder.path} is missing or damaged`, {
      hint: 'delete that folder; it is made again.',
    });
  }

  async #readDepends(): Promise<Map<string, string[]>> {
    const before = await this.#dependsBefore;
    const depends = new Map<string, string[]>();
    for (const { fullName } of this.snapshot.entries) {
      const known = before?.get(fullName);
      depends.set(fullName, known ?? findWholeManifest(this.#store.root, fullName)?.depends ?? []);
      if (!known && depends.size % 64 === 0) await new Promise((resolve) => setImmediate(resolve));
    }
    return depends;
  }
}
