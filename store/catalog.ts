/**
 * Finds packages in the store by name and command. index.json is a cache of the manifests, brought up to date when read.
 * It is not in SQLite, since `list` and `run` read it and would start more slowly; docs/architecture.md has the figures.
 */
import { statSync } from 'node:fs';
import { join } from 'node:path';
import { explain } from '../base/errors';
import { readIfPresent, removeFile, writeAtomically } from '../base/fs/files';
import { quickHash } from '../base/hash';
import { compareText } from '../base/text/text';
import { newestFirst, type PackageSummary, summarize } from './manifest';
import { matches, namesIn, type Query } from './names';
import { findWholeManifest, listStore } from './packages';
import type { Root } from './root';

interface Entry {
  /** The time of its manifest. */
  added: number;
  summary: PackageSummary;
  commands: string[];
}

function indexFile(root: Root): string {
  return join(root.state, 'index.json');
}

/** The file may be closed to this user, read-only or on a full disk. The manifests answer all the same. */
function ifPossible<Result>(step: () => Result): Result | undefined {
  try {
    return step();
  } catch (error) {
    if (error instanceof SyntaxError || explain(error)) return undefined;
    throw error;
  }
}

/** The checksum shows damage that leaves the file valid JSON. */
function withChecksum(entries: string): string {
  return `{"check":${quickHash(entries)},"entries":${entries}}`;
}

function readIndex(root: Root): Map<string, Entry> {
  const text = ifPossible(() => readIfPresent(indexFile(root))) ?? '';
  const json = text.slice(text.indexOf('['), -1);
  const entries: Entry[] = withChecksum(json) === text ? JSON.parse(json) : [];
  return new Map(entries.map((entry) => [entry.summary.fullName, entry]));
}

/** Empty if the package's manifest is missing or damaged. */
function entryOf(root: Root, fullName: string, known?: Entry): Entry[] {
  const added = statSync(root.manifest(fullName), { throwIfNoEntry: false })?.mtimeMs ?? 0;
  if (known?.added === added) return [known];
  const manifest = findWholeManifest(root, fullName);
  return manifest ? [{ added, summary: summarize(manifest), commands: manifest.commands }] : [];
}

function allEntries(root: Root): Entry[] {
  const known = readIndex(root);
  const entries = listStore(root).flatMap((fullName) => entryOf(root, fullName, known.get(fullName)));
  if (entries.length !== known.size || entries.some((entry) => entry !== known.get(entry.summary.fullName)))
    ifPossible(() => {
      dropIndex(root);
      writeAtomically(indexFile(root), withChecksum(JSON.stringify(entries)));
    });
  return entries;
}

function lastAddedFirst(entries: Entry[]): PackageSummary[] {
  return entries.sort((a, b) => b.added - a.added).map(({ summary }) => summary);
}

/** Deletes the cache, and the SQLite index that the first release kept in its place. */
export function dropIndex(root: Root): void {
  for (const name of ['index.json', 'index.sqlite', 'index.sqlite-journal']) removeFile(join(root.state, name));
}

/** Every package in the store. */
export function storedPackages(root: Root): PackageSummary[] {
  return allEntries(root)
    .map(({ summary }) => summary)
    .sort((a, b) => compareText(a.name, b.name) || compareText(a.fullName, b.fullName));
}

/** The stored packages that match, the newest first. Of two builds of one release, the one added last is the newer. */
export function findStored(root: Root, query: Query, defaultArch?: string): PackageSummary[] {
  const names = namesIn(query);
  const entries = listStore(root)
    .filter((fullName) => names.some((name) => fullName.startsWith(`${name}-`)))
    .flatMap((fullName) => entryOf(root, fullName));
  return lastAddedFirst(entries)
    .filter((each) => names.includes(each.name) && matches(query, each, defaultArch))
    .sort(newestFirst);
}

export function findStoredCommand(root: Root, command: string): PackageSummary[] {
  return lastAddedFirst(allEntries(root).filter(({ commands }) => commands.includes(command)));
}
