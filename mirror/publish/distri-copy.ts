/** Keeps a copy of a repository of distri's, in its own layout, so that distri and ropkg can both install from it. */
import { renameSync } from 'node:fs';
import { dirname } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { cannot, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { makeFolder, removeFile, setLink, temporaryBeside, writeAtomically } from '../../base/fs/files';
import { distriName, META_ENDING, parseDistriMeta } from '../../store/distri';
import { DOWNLOADS } from '../../store/installer';
import { type DistriRepository, distriImagePath } from '../client/distri';
import { DEBUG_SECTIONS } from '../client/distri-debug';
import { DISTRI_LIST } from '../format/distri-list';
import type { RepositoryFolder } from './folder';

const metaPath = (name: string): string => `pkg/${distriName(name)}${META_ENDING}`;

/** The metadata comes last, and shows that the package is whole. */
async function copyPackage(
  folder: RepositoryFolder,
  upstream: DistriRepository,
  fullName: string,
  signal: AbortSignal,
): Promise<void> {
  const meta = await upstream.file(metaPath(fullName));
  if (!meta) throw new RopkgError('not-found', 'the mirror lists it, but does not have it');
  parseDistriMeta(metaPath(fullName), meta.toString());
  for (const section of ['pkg', ...DEBUG_SECTIONS]) {
    const path = folder.file(distriImagePath(fullName, section));
    const temporary = temporaryBeside(folder.file('pkg/new'));
    try {
      await upstream.fetchImage(fullName, section, temporary, signal);
      makeFolder(dirname(path));
      renameSync(temporary, path);
    } catch (error) {
      if (section === 'pkg' || !(error instanceof RopkgError) || error.code !== 'not-found') throw error;
    } finally {
      removeFile(temporary);
    }
  }
  writeAtomically(folder.file(metaPath(fullName)), meta);
}

/** A name without a version leads to the release that it leads to upstream. */
async function copyLink(folder: RepositoryFolder, upstream: DistriRepository, name: string): Promise<void> {
  const meta = await upstream.file(metaPath(name));
  const target = meta && `${name}-${parseDistriMeta(metaPath(name), meta.toString()).version}${META_ENDING}`;
  if (target && !target.includes('/') && folder.has(`pkg/${target}`)) setLink(folder.file(metaPath(name)), target);
}

/** Nothing is deleted. Unless it is a dry run, call it inside the folder's `writing`. */
export async function copyDistri(
  folder: RepositoryFolder,
  upstream: DistriRepository,
  { report, dryRun }: { report: Report; dryRun: boolean },
): Promise<{ packages: number; added: number }> {
  if (folder.readIndex())
    throw new RopkgError('conflict', "it holds a repository of ropkg's, and the upstream is distri's");
  const listed = await upstream.requireList();
  const lacking = listed.filter(
    ({ fullName }) => !folder.has(metaPath(fullName)) || !folder.has(distriImagePath(fullName)),
  );
  const counts = { packages: listed.length, added: lacking.length };
  if (dryRun) return counts;
  const stop = new AbortController();
  const copyOne = async ({ fullName, name }: (typeof listed)[number]): Promise<void> => {
    await copyPackage(folder, upstream, fullName, stop.signal).catch((error: unknown) => {
      throw cannot(`copy ${fullName}`, error);
    });
    report({ type: 'advance', amount: 1, item: name });
  };
  report({ type: 'phase', label: 'Copying', total: lacking.length, unit: 'items' });
  await mapParallel(lacking, DOWNLOADS, copyOne, () => stop.abort()).finally(() => report({ type: 'done' }));
  const names = new Set(listed.map(({ name, arch }) => `${name}-${arch}`));
  await mapParallel([...names], DOWNLOADS, (name) => copyLink(folder, upstream, name));
  const list = await upstream.listFile();
  if (list) writeAtomically(folder.file(`pkg/${DISTRI_LIST}`), list);
  return counts;
}
