/** Looks names up in the indexes that a conversion or a refresh has left. It fetches nothing. */
import { RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import { clientOfRoot } from '../../debian/archive/choose';
import type { ArchiveClient } from '../../debian/archive/client';
import { releaseBelow } from '../../debian/archive/debian';
import { showRelations } from '../../debian/deb/control';
import { AptIndex } from '../../debian/index/apt-index';
import { findCommand } from '../../debian/index/commands';
import { withCachedContents } from '../../debian/index/contents';
import { WELL_KNOWN_COMMANDS } from '../../debian/index/well-known-commands';
import type { Wish } from '../../mirror/format/debian-offer';
import { parseNames } from '../../mirror/format/name-index';
import type { OfferedPackage, OfferedSuite } from '../../mirror/serve/offered-suite';
import type { Suite } from '../../store/generations';
import { HOST_ARCH, startsVersion } from '../../store/names';
import type { Root } from '../../store/root';

/** To look for a similar name takes some 50 ms, and a flood of unknown ones must not take the server's time. */
const SUGGESTION_PAUSE_MS = 1000;

export class SuiteNames implements OfferedSuite {
  readonly name: string;
  readonly arch: string = HOST_ARCH;
  /** For a suite such as backports, the release that it adds to comes first. */
  readonly #clients: ArchiveClient[];
  readonly #state: () => string;
  #names: { state: string; lines: Buffer } | undefined;
  #lastSuggestion = 0;

  /** `state` changes when the indexes do. */
  constructor(root: Root, suite: Suite, state: () => string) {
    const release = releaseBelow(suite);
    this.name = suite.name;
    this.#clients = [...(release ? [release] : []), suite].map((each) => clientOfRoot(root, HOST_ARCH, each));
    this.#state = state;
  }

  names(): Buffer {
    const state = this.#state();
    if (this.#names?.state !== state) this.#names = { state, lines: this.#withIndexes(mergeNames) };
    return this.#names.lines;
  }

  describe(name: string): OfferedPackage | undefined {
    const [deb] = this.#withIndexes((indexes) => indexes.flatMap((index) => index.named(name)));
    if (!deb) return undefined;
    const { version, summary, size, depends } = deb;
    return { name, arch: this.arch, version, summary, size, depends: depends.map(showRelations) };
  }

  withCommand(command: string): string | undefined {
    const known = WELL_KNOWN_COMMANDS.get(command);
    return this.#withIndexes(([index]) => {
      if (!index) return undefined;
      if (known && index.named(known).length > 0) return known;
      const candidates = withCachedContents(index.client, (contents) => findCommand(index, contents, command));
      return candidates.find(({ match }) => match === 'exact')?.deb.name;
    });
  }

  /** The error for a wish that names no package or no version of the suite. */
  refusalOf({ name, version, isPrefix, locked }: Wish): RopkgError | undefined {
    // A lock may be ahead of these indexes, or name a package that has left them.
    if (locked) return undefined;
    return this.#withIndexes((indexes) => {
      // Then the conversion reads them first, and tells.
      if (indexes.length < this.#clients.length) return undefined;
      if (indexes.some((index) => index.providing(name).length > 0)) return undefined;
      const versions = new Set(indexes.flatMap((index) => index.named(name)).map((deb) => deb.version));
      if (versions.size === 0)
        return new RopkgError('not-found', `${this.name} has no package ${name}`, { hint: this.#suggest(name) });
      if (version === undefined || versions.has(version)) return undefined;
      if (isPrefix && [...versions].some((each) => startsVersion(version, each))) return undefined;
      return new RopkgError('not-found', `${this.name} has no version ${version} of ${name}`, {
        hint: `it has ${[...versions].join(', ')}.`,
      });
    });
  }

  #suggest(name: string): string | undefined {
    if (Date.now() - this.#lastSuggestion < SUGGESTION_PAUSE_MS) return undefined;
    this.#lastSuggestion = Date.now();
    return didYouMean(name, parseNames(this.names().toString('latin1')));
  }

  /** An open index remembers every answer, so none stays open. */
  #withIndexes<Result>(use: (indexes: AptIndex[]) => Result): Result {
    const indexes = this.#clients.flatMap((client) => AptIndex.openCached(client) ?? []);
    try {
      return use(indexes);
    } finally {
      for (const index of indexes) index.close();
    }
  }
}

/** Each name once, from the first index that has it. */
function mergeNames([first, second]: AptIndex[]): Buffer {
  if (!first || !second) return first?.nameList() ?? Buffer.alloc(0);
  const lines = second.nameList().toString().split(/^/m);
  const added = lines.filter((line) => first.named(line.slice(0, line.indexOf('\t'))).length === 0);
  return Buffer.concat([first.nameList(), Buffer.from(added.join(''))]);
}
