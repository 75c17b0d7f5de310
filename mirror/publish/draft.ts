/** A repository's next edition while it is being changed. It reads only the lists that are asked for. */
import { mapParallel } from '../../base/async/parallel';
import { groupBy } from '../../base/collections';
import { cannot, RopkgError } from '../../base/errors';
import { compareText } from '../../base/text/text';
import { matches, namesIn, type Query, readingsOf } from '../../store/names';
import { digestConflict } from '../../store/packages';
import { signatureFault } from '../format/minisign';
import {
  type Entry,
  type Index,
  type Member,
  metaPath,
  parseBundle,
  parseIndex,
  parseMeta,
  preferredFirst,
  type Ref,
  shardOf,
  shardSchema,
  splitIndex,
} from '../format/schema';
import { partCount, REQUESTS, readMeta, type Storage, type StoredIndex, writeMeta } from './storage';

/** At 65,000 packages, this makes the index and one list about equal in size, and their sum least. */
const PACKAGES_PER_LIST = 256;

/** By full name. */
type List = Map<string, Entry>;

const toList = (entries: Entry[]): List => new Map(entries.map((entry) => [entry.fullName, entry]));

/** Whatever the order of their keys. */
function areSame(a: Entry, b: Entry): boolean {
  const written = (entry: Entry): unknown => JSON.parse(JSON.stringify(entry));
  return a === b || process.getBuiltinModule('node:util').isDeepStrictEqual(written(a), written(b));
}

export class Draft {
  readonly storage: Storage;
  /** The edition that it starts from; undefined in a new repository. */
  readonly stored: StoredIndex | undefined;
  readonly index: Index | undefined;
  /** Entries of packages that were not listed before, and of those that no longer are. */
  readonly added: List = new Map();
  readonly dropped: List = new Map();
  /** Entries that are new or have changed. */
  readonly changed: List = new Map();
  /** Further keys for the index. One that is undefined is taken out. Those that the index has stay. */
  readonly fields: Partial<Index> = {};
  #count: number;
  #fixedSerial: number | undefined;
  /** Undefined for a list that must be written. */
  #refs: (Ref | undefined)[];
  #lists = new Map<number, Promise<List>>();

  private constructor(storage: Storage, stored: StoredIndex | undefined, index: Index | undefined) {
    this.storage = storage;
    this.stored = stored;
    this.index = index;
    this.#count = index?.count ?? 0;
    this.#refs = [...(index?.shards ?? [undefined])];
  }

  /** It checks no signature. */
  static async open(storage: Storage): Promise<Draft> {
    const stored = await storage.loadIndex();
    try {
      return new Draft(storage, stored, stored && parseIndex(splitIndex(stored.bytes).body));
    } catch (error) {
      throw cannot(`write a repository into ${storage.address}`, error, { hint: 'choose an empty folder.' });
    }
  }

  /** The serial of the next edition, if anything changes. A new entry is `added` at it. */
  get serial(): number {
    return this.#fixedSerial ?? (this.index?.serial ?? 0) + 1;
  }

  get count(): number {
    return this.#count;
  }

  get hasChanged(): boolean {
    return this.#fixedSerial !== undefined || this.changed.size > 0 || this.dropped.size > 0;
  }

  requireIndex(): Index {
    if (this.index) return this.index;
    throw new RopkgError('not-found', 'its index is gone');
  }

  isSignedBy(keys: string[]): boolean {
    const signed = this.stored && splitIndex(this.stored.bytes);
    return signed !== undefined && keys.some((key) => !signatureFault(key, signed.body, signed.signature));
  }

  /** The entries of all versions and architectures of a package. */
  async named(name: string): Promise<Entry[]> {
    const list = await this.#list(this.#numberOf(name));
    return [...list.values()].filter((entry) => entry.name === name);
  }

  async find(fullName: string): Promise<Entry | undefined> {
    for (const { name } of readingsOf(fullName)) {
      const entry = (await this.#list(this.#numberOf(name))).get(fullName);
      if (entry) return entry;
    }
    return undefined;
  }

  /** The one that a client would install comes first. */
  async matching(query: Query, defaultArch?: string): Promise<Entry[]> {
    const named = await Promise.all([...new Set(namesIn(query))].map((name) => this.named(name)));
    return named
      .flat()
      .filter((entry) => matches(query, entry, defaultArch))
      .sort(preferredFirst);
  }

  /** This reads every list. */
  async all(): Promise<Entry[]> {
    const lists = await mapParallel([...this.#refs.keys()], REQUESTS, (number) => this.#list(number));
    return lists.flatMap((list) => [...list.values()]);
  }

  /** Undefined if the entry's bundle is gone or damaged. */
  async closure(entry: Entry): Promise<Member[] | undefined> {
    const bytes = await readMeta(this.storage, entry.bundle);
    return bytes && parseBundle(entry, bytes);
  }

  async wholeClosure(entry: Entry): Promise<Member[]> {
    const members = await this.closure(entry);
    if (members) return members;
    throw new RopkgError('damaged', `the metadata of ${entry.fullName} is missing or damaged`, {
      hint: 'publish that package again, or withdraw it.',
    });
  }

  /** Adds an entry, or replaces the one with its full name. The files that it names must be in the storage. */
  async put(entry: Entry): Promise<void> {
    const { fullName } = entry;
    const number = this.#numberOf(entry.name);
    const list = await this.#list(number);
    const listed = list.get(fullName);
    const known = listed ?? this.dropped.get(fullName);
    if (known && known.sha256 !== entry.sha256) throw digestConflict(fullName, known.sha256, entry.sha256);
    if (listed && areSame(listed, entry)) return;
    if (!listed) this.#count++;
    if (!known || this.added.has(fullName)) this.added.set(fullName, entry);
    this.dropped.delete(fullName);
    this.changed.set(fullName, entry);
    list.set(fullName, entry);
    this.#refs[number] = undefined;
  }

  /** The caller must also drop the packages that need it. Its files stay. */
  async drop({ name, fullName }: Pick<Entry, 'name' | 'fullName'>): Promise<void> {
    const number = this.#numberOf(name);
    const list = await this.#list(number);
    const listed = list.get(fullName);
    if (!listed) return;
    this.#count--;
    if (!this.added.delete(fullName)) this.dropped.set(fullName, listed);
    this.changed.delete(fullName);
    list.delete(fullName);
    this.#refs[number] = undefined;
  }

  /** For a caller who has read what it could of the old lists. All are written again, which mends a damaged one. */
  replaceAll(before: Entry[], entries: Entry[], serial: number): void {
    const gone = toList(before);
    for (const entry of entries) {
      const old = gone.get(entry.fullName);
      if (!old) this.added.set(entry.fullName, entry);
      if (old !== entry) this.changed.set(entry.fullName, entry);
      gone.delete(entry.fullName);
    }
    for (const [fullName, entry] of gone) this.dropped.set(fullName, entry);
    this.#fixedSerial = serial;
    this.#spread(entries);
  }

  /** Writes the lists that have changed, and returns the refs of all. */
  async writeLists(): Promise<Ref[]> {
    // Spreading the entries anew reads every list, so a count that goes up and down around a step must not cause it.
    const wanted = partCount(this.#count, PACKAGES_PER_LIST);
    if (wanted > this.#refs.length || wanted < this.#refs.length / 2) this.#spread(await this.all());
    return mapParallel([...this.#refs.entries()], REQUESTS, async ([number, ref]) => {
      if (ref) return ref;
      const list = await this.#list(number);
      const packages = [...list.values()].sort((a, b) => compareText(a.fullName, b.fullName));
      return writeMeta(this.storage, { format: 1, packages });
    });
  }

  #spread(entries: Entry[]): void {
    const count = partCount(entries.length, PACKAGES_PER_LIST);
    const groups = groupBy(entries, ({ name }) => shardOf(name, count));
    this.#count = entries.length;
    this.#refs = Array.from({ length: count }, () => undefined);
    this.#lists = new Map([...groups].map(([number, group]) => [number, Promise.resolve(toList(group))]));
  }

  #numberOf(name: string): number {
    return shardOf(name, this.#refs.length);
  }

  #list(number: number): Promise<List> {
    const list = this.#lists.get(number) ?? this.#readList(this.#refs[number]);
    this.#lists.set(number, list);
    return list;
  }

  /** To take a damaged list for an empty one would drop its packages in silence. */
  async #readList(ref: Ref | undefined): Promise<List> {
    if (!ref) return new Map();
    const bytes = await readMeta(this.storage, ref);
    if (bytes) return toList(parseMeta('a list of packages', shardSchema, bytes).packages);
    throw new RopkgError('damaged', `its list of packages ${metaPath(ref)} is missing or damaged`, {
      hint: 'restore that file from a copy of the repository.',
    });
  }
}
