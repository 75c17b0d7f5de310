/** Keeps count of the views that the kernel knows, since any user may ask for one by its path, and finds those to drop. */
import type { Change, Directory } from './directory';

/** What one user other than the daemon's may have at once. Beyond that a lookup gives EDQUOT. */
const QUOTA = { view: 256, word: 4096 };
/** After this many new ones, those that nothing uses are dropped. */
const CROWD = { view: 24, word: 512 };
/** A sandbox is being set up in one of these, perhaps. */
const RECENT_VIEWS = 4;

type Kind = keyof typeof QUOTA;

export class OverQuota {}

interface Known {
  kind: Kind;
  user: number;
  /** The words that lead to it. */
  path: string;
  parent: Directory;
  name: string;
}

export class ViewRegistry {
  /** The user whose request is being answered, unless that is the daemon's own. */
  asker: number | undefined;
  onCrowded: (() => void) | undefined;
  /** The oldest first. */
  readonly #known = new Map<Directory, Known>();
  readonly #held = new Map<number, Record<Kind, number>>();
  #added = { view: 0, word: 0 };

  /** `create` makes the folder of a word, or at the end of the words a view. */
  admit(place: Omit<Known, 'user'>, create: () => Directory): Directory {
    const user = this.asker ?? -1;
    const { kind } = place;
    const held = this.#held.get(user) ?? { view: 0, word: 0 };
    const isRefused = user >= 0 && held[kind] >= QUOTA[kind];
    if (++this.#added[kind] >= CROWD[kind]) {
      this.#added = { view: 0, word: 0 };
      setImmediate(() => this.onCrowded?.());
    }
    if (isRefused) throw new OverQuota();
    const directory = create();
    held[kind]++;
    this.#held.set(user, held);
    this.#known.set(directory, { ...place, user });
    directory.onRelease = (): void => {
      if (!this.#known.delete(directory)) return;
      held[kind]--;
      if (held.view + held.word === 0) this.#held.delete(user);
    };
    return directory;
  }

  /**
   * Takes the views whose paths are not in `inUse` out of the tree. Once it is told, the kernel forgets them, which frees
   * them. That would also take off what is mounted in one, so no view that a sandbox has may go.
   */
  prune(inUse: Iterable<string>): Change[] {
    const recent = [...this.#known.values()].filter(({ kind }) => kind === 'view').slice(-RECENT_VIEWS);
    const kept = new Set<string>();
    for (const path of [...[...inUse].map((view) => `${view}/@`), ...recent.map((each) => each.path)])
      for (const { index } of `${path}/`.matchAll(/\//g)) kept.add(path.slice(0, index));
    const changes = new Map<Directory, string[]>();
    for (const [directory, { path, parent, name }] of this.#known) {
      const above = this.#known.get(parent);
      if (kept.has(path) || (above && !kept.has(above.path)) || !parent.dropChild(name, directory)) continue;
      changes.set(parent, [...(changes.get(parent) ?? []), name]);
    }
    return [...changes].map(([directory, names]) => ({ directory, names }));
  }
}
