/** Puts a generation's [[files]] in their places. It touches only those that differ, and can be done again after a power cut. */
import {
  copyFileSync,
  cpSync,
  existsSync,
  fchmodSync,
  fchownSync,
  lchownSync,
  mkdirSync,
  rmdirSync,
  statSync,
  symlinkSync,
} from 'node:fs';
import { dirname, join } from 'node:path';
import { groupBy } from '../../base/collections';
import { ignoring } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, removeFile, removeTree, replaceAtomically, syncFileSystem, withFile } from '../../base/fs/files';
import { type Ids, ownerIn } from '../../base/ids';
import { compareText, fromBytes, plain, toBytes } from '../../base/text/text';
import type { Generation } from '../../store/generations';
import { type OwnEntry, OwnFileStore } from '../../store/own-files';
import type { Root } from '../../store/root';
import type { FileRights } from '../../systemd/tmpfiles/apply';
import { atPath, setRightsAt, statusAt } from '../safe-paths';
import { examinePlace, hasContentOf, isStored, keepInStore, type Present } from './present';

interface Step {
  path: string;
  /** What ropkg may have put there. */
  earlier: OwnEntry[];
  to: OwnEntry | undefined;
}

export function areFilesInPlace(root: Root, { files }: Generation): boolean {
  return new OwnFileStore(root).placed().every((listing) => listing === files);
}

/** The file appears with its rights, so no other user can read it for a moment. */
function copyInto(place: string, source: string, { mode, uid, gid }: FileRights): void {
  replaceAtomically(place, (temporary) =>
    withFile(temporary, 'wx', (fd) => {
      fchmodSync(fd, 0o600);
      copyFileSync(source, `/proc/self/fd/${fd}`);
      fchownSync(fd, uid, gid);
      fchmodSync(fd, mode);
    }),
  );
}

export class FileChange {
  readonly #root: Root;
  readonly #store: OwnFileStore;
  readonly #listing: string | undefined;
  readonly #report: Report;
  readonly #steps: Step[];
  readonly #isNeeded: boolean;
  readonly #replaced: string;

  constructor(root: Root, generation: Generation, report: Report) {
    this.#root = root;
    this.#store = new OwnFileStore(root);
    this.#listing = generation.files;
    this.#report = report;
    this.#isNeeded = !areFilesInPlace(root, generation);
    this.#replaced = join(root.state, 'replaced', new Date().toISOString());
    const differences = this.#store.placed().flatMap((listing) => this.#store.difference(listing, generation.files));
    this.#steps = [...groupBy(differences, ({ path }) => path)]
      .map(([path, same]) => ({ path, earlier: same.flatMap(({ from }) => from ?? []), to: same[0]?.to }))
      .sort((a, b) => compareText(a.path, b.path));
  }

  /** Takes away what the generation does not have, or has as another kind of file. */
  removeOld(): void {
    if (!this.#isNeeded) return;
    this.#store.setPlaced([...this.#store.placed(), this.#listing]);
    syncFileSystem(this.#store.folder);
    const leaving = this.#steps.filter(({ earlier, to }) => earlier.some(({ kind }) => kind !== to?.kind));
    const folders = leaving.some(({ earlier }) => earlier.some(({ kind }) => kind === 'directory'))
      ? new Set(this.#store.placed().flatMap((each) => this.#store.entriesOf(each).map(({ path }) => path)))
      : new Set();
    for (const step of leaving.toReversed())
      atPath(this.#onRoot(step.path), (place) => {
        const present = examinePlace(place);
        if (!present || present.kind === step.to?.kind) return;
        if (present.kind !== 'directory') this.#clear(place, present, step);
        // A destination itself stays, since it may have been there before. So does a folder with other files in it.
        else if (folders.has(dirname(step.path))) ignoring(['ENOTEMPTY', 'EBUSY'], () => rmdirSync(place));
      });
  }

  placeNew(ids: Ids): void {
    if (!this.#isNeeded) return;
    const owners = new Map<string, Omit<FileRights, 'mode'>>();
    for (const step of this.#steps) {
      if (!step.to) continue;
      const { owner, mode } = step.to;
      const numbers = owners.get(owner) ?? ownerIn(ids, owner, 'on the system');
      owners.set(owner, numbers);
      this.#makeFoldersAbove(this.#onRoot(step.path));
      this.#place(step, step.to, { ...numbers, mode });
    }
    const folders = new Set(this.#steps.map(({ path }) => fromBytes(dirname(this.#onRoot(path)))));
    for (const same of groupBy([...folders].filter(existsSync), deviceOf).values()) syncFileSystem(same[0] ?? '/');
    this.#store.setPlaced([this.#listing]);
  }

  #onRoot(path: string): string {
    return join(toBytes(this.#root.path), path);
  }

  #makeFoldersAbove(path: string): void {
    const above = dirname(path);
    if (existsSync(fromBytes(above))) return;
    this.#makeFoldersAbove(above);
    atPath(above, (place) => mkdirSync(place));
    setRightsAt(above, { mode: 0o755, uid: 0, gid: 0 });
  }

  #place(step: Step, entry: OwnEntry, rights: FileRights): void {
    const path = this.#onRoot(step.path);
    if (entry.kind === 'directory') return this.#placeFolder(step, entry, rights);
    const isThere = atPath(path, (place) => hasContentOf(examinePlace(place), entry));
    if (isThere && entry.kind === 'file') return setRightsAt(path, rights);
    if (entry.kind === 'file' && !isStored(this.#store, entry.content)) {
      const message = `cannot bring back ${plain(fromBytes(step.path))}: the machine has no whole copy of it; deploy it again`;
      return this.#report({ type: 'warning', message });
    }
    atPath(path, (place) => {
      const present = examinePlace(place);
      if (present) this.#save(place, present, { ...step, earlier: [...step.earlier, entry] });
      if (present?.kind === 'directory') removeTree(place);
      if (entry.kind === 'file') return copyInto(place, this.#store.pathOf(entry.content), rights);
      replaceAtomically(place, (temporary) => {
        symlinkSync(Buffer.from(entry.content, 'latin1'), temporary);
        lchownSync(temporary, rights.uid, rights.gid);
      });
    });
  }

  /** A folder that is there already keeps its mode, and unless one is named, its owner. So does a link to one. */
  #placeFolder(step: Step, { owner }: OwnEntry, rights: FileRights): void {
    const path = this.#onRoot(step.path);
    const old = atPath(path, statusAt);
    if (old?.kind === 'symlink' && existsSync(`${fromBytes(path)}/.`)) return;
    if (old?.kind === 'directory') {
      const wasNamed = step.earlier.some((each) => each.kind === 'directory' && each.owner !== 'root');
      if (owner !== 'root' || wasNamed) setRightsAt(path, { ...rights, mode: old.mode });
      return;
    }
    atPath(path, (place) => {
      const present = examinePlace(place);
      if (present) this.#clear(place, present, step);
      mkdirSync(place, 0o700);
    });
    setRightsAt(path, rights);
  }

  #clear(place: string, present: Present, step: Step): void {
    this.#save(place, present, step);
    removeFile(place);
  }

  /** What ropkg has put there can be put there again. Anything else is somebody's work. */
  #save(place: string, present: Present, { path, earlier }: Step): void {
    if (earlier.some((entry) => hasContentOf(present, entry))) return keepInStore(this.#store, place, present);
    const copy = join(this.#replaced, fromBytes(path));
    mkdirSync(this.#replaced, { recursive: true, mode: 0o700 });
    makeFolder(dirname(copy));
    if (present.kind !== 'special') cpSync(place, copy, { recursive: true, verbatimSymlinks: true });
    syncFileSystem(this.#replaced);
    const message = `${fromBytes(path)} had been changed on the machine; that version is now ${copy}`;
    this.#report({ type: 'warning', message: plain(message) });
  }
}

function deviceOf(path: string): number {
  return statSync(path).dev;
}
