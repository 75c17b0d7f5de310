/** Turns one group of Debian packages into images. */
import { cannot } from '../../base/errors';
import { removeTree } from '../../base/files';
import { fromBytes } from '../../base/text';
import { toSystemPath } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import type { Staged } from '../../store/staging';
import { type Description, packTree } from '../finish';
import { makeHermetic, some } from '../hermetic';
import { Closure, type Member } from '../hermetic/closure';
import type { Planned } from './plan';
import type { Unpacked } from './unpack';

/** Raise this with any change in this folder that could alter an image or a manifest. It renames every import. */
export const CONVERSION = 1;

export interface Subject {
  planned: Planned;
  unpacked: Unpacked;
}

function privilegedFiles({ permissions, tree }: Unpacked): Manifest['privileged'] {
  const files = [...permissions].filter(([path, { mode }]) => mode & 0o6000 && tree.entries.get(path)?.kind === 'file');
  return files.map(([path, each]) => ({ path: fromBytes(path), ...each }));
}

async function convertOne({ planned, unpacked }: Subject, memberOf: (fullName: string) => Member): Promise<Staged> {
  const { fullName, name, arch, version, revision, tag, closure, deb } = planned;
  const depends = planned.depends.map((each) => each.fullName);
  const members = [...new Set([fullName, ...depends, ...closure])].map(memberOf);
  const { commands, sonames, notes } = await makeHermetic(unpacked.tree, new Closure(members), arch);
  const privileged = privilegedFiles(unpacked);
  if (privileged.length > 0)
    notes.push(
      `${some(privileged.map(({ path }) => toSystemPath(path) as string))} will run without set-user-ID or set-group-ID rights`,
    );
  if (unpacked.skipped.length > 0) notes.push(`left out the device or pipe ${some(unpacked.skipped)}`);
  const description: Description = {
    fullName,
    name,
    arch,
    version,
    revision,
    tag,
    summary: deb.summary,
    closure,
    depends,
    origin: 'debian',
    commands,
    sonames,
    privileged,
    notes,
  };
  return packTree(unpacked.tree, description);
}

/** `stored` describes a package of an earlier group. */
export async function convertGroup(subjects: Subject[], stored: (fullName: string) => Member): Promise<Staged[]> {
  // Each member sees the others as they were unpacked, whichever is converted first.
  const members = new Map(
    subjects.map(({ planned: { fullName }, unpacked }) => [
      fullName,
      { fullName, entries: new Map(unpacked.tree.entries) },
    ]),
  );
  const staged: Staged[] = [];
  for (const subject of subjects) {
    try {
      staged.push(await convertOne(subject, (fullName) => members.get(fullName) ?? stored(fullName)));
    } catch (error) {
      throw cannot(`import ${subject.planned.name}`, error);
    }
  }
  for (const { unpacked } of subjects) removeTree(unpacked.tree.folder);
  return staged;
}
