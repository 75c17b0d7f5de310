/** Answers questions about one serial of an exported store, for the API and the pages alike. */
import { RopkgError } from '../../base/errors';
import { withRecent } from '../../base/recent';
import { didYouMean } from '../../base/text/suggest';
import { compareText } from '../../base/text/text';
import { readFreshness } from '../../store/freshness';
import { HOST_ARCH, matches, namesIn, showName, tryParseQuery } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { baseNameOf, findProviders, listFiles, type Part, parsePart, showPath } from '../format/file-index';
import { changesBetween, type History } from '../format/history';
import { formatNames, preferredEntries } from '../format/name-index';
import { NameList, wordsOf } from '../format/name-search';
import { type Entry, preferredFirst, type Ref, shardOf } from '../format/schema';
import type { ExportedStore, Snapshot } from '../serve/exported';
import type { Changes, Detail, Named, Overview, Page, Paging, Providers, Recipes, Release } from './schemas';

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

export class Catalog {
  readonly snapshot: Snapshot;
  readonly #store: ExportedStore;
  readonly #preferred: Entry[];
  readonly #names: NameList;
  readonly #history: History;
  readonly #parts: Ref[];
  /** What each package needs directly. A full name's content never changes, so the next catalog takes this over. */
  #depends: Promise<Map<string, string[]>> | undefined;
  readonly #dependsBefore: Promise<Map<string, string[]>> | undefined;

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
    this.#preferred = preferredEntries(snapshot.entries);
    this.#names = new NameList(formatNames(this.#preferred));
    this.#history = store.folder.history(snapshot.index);
    this.#parts = store.folder.parts(snapshot.index.groups.files);
    this.#dependsBefore = before && (before.#depends ?? before.#dependsBefore);
  }

  overview(): Overview {
    const { key, index } = this.snapshot;
    const { serial, published, expires, count } = index;
    return { key, serial, published, expires, packages: count, serials: this.#history.serials };
  }

  search(text: string, paging: Paging): Page<Release> {
    return this.#page(this.#names.search(wordsOf(text)), paging, ({ line }) =>
      toRelease(this.#preferred[line] as Entry),
    );
  }

  detail(name: string): Detail {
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
    const ref = this.#present(this.#parts[shardOf(baseNameOf(wanted), this.#parts.length)]);
    const found = findProviders(this.#part(ref), wanted).map(({ fullName, path }) => ({
      entry: this.#entry(fullName),
      path,
    }));
    found.sort((a, b) => compareText(a.entry.name, b.entry.name) || preferredFirst(a.entry, b.entry));
    return this.#page(found, paging, ({ entry, path }) => ({ ...toNamed(entry), path }));
  }

  changes(asked: Paging & { from?: number | undefined; to?: number | undefined }): Changes {
    const known = [0, ...this.#history.serials.map(({ serial }) => serial)];
    const to = asked.to ?? this.snapshot.index.serial;
    const from = asked.from ?? known.findLast((serial) => serial < to) ?? 0;
    const unknown = [from, to].find((serial) => !known.includes(serial));
    if (unknown !== undefined)
      throw new RopkgError(
        'not-found',
        `serial ${unknown} is not one of the ${known.length - 1} that this server remembers`,
      );
    const all = changesBetween(this.snapshot.entries, this.#history, from, to);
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
    return this.#versions(name).length > 0 || this.snapshot.byName.has(name);
  }

  #page<Row, Item>(
    rows: Pick<Row[], 'length' | 'slice'>,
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
      hint: query && didYouMean(query.name, [...new Set(this.#preferred.map(({ name }) => name))]),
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
