/** The first recipe for a tree that is built already. */
import { join } from 'node:path';
import { explain } from '../../../base/errors';
import type { Report } from '../../../base/events';
import { makeFolder } from '../../../base/fs/files';
import { readShebang } from '../../../hermetic/shebangs';
import type { Root } from '../../../store/root';
import { findDebianNeeds } from '../../prebuilt/debian-needs';
import { type Inspected, inspectPrebuilt, type PrebuiltSpec } from '../../prebuilt/prebuilt';
import { ForeignProgramError } from '../../prebuilt/programs';

const NEAR_TOP = /^(bin\/)?[^/]+$/;

export interface Looking {
  root: Root;
  /** The root whose cache has the download. */
  downloads: Root;
  scratch: string;
  report: Report;
}

function commandPaths({ placed }: Inspected): { path: string; isScript: boolean }[] {
  return [...placed.commands.values()].map((path) => {
    const entry = placed.fileAt(path);
    return { path: path.slice(placed.home.length + 1), isScript: readShebang(entry?.source ?? []) !== undefined };
  });
}

/**
 * Undefined if it is more likely source code, which has scripts too. So scripts count only in bin/, and not in what
 * `looksLikeSource`.
 */
export async function readAsPrebuilt(
  { root, downloads, scratch, report }: Looking,
  spec: PrebuiltSpec,
  looksLikeSource: boolean,
): Promise<{ name: string; version: string; needs: string[] } | undefined> {
  let inspected: Inspected;
  try {
    inspected = await inspectPrebuilt(downloads, spec, makeFolder(join(scratch, 'prebuilt')), { report });
  } catch (error) {
    const isForeign = error instanceof ForeignProgramError && NEAR_TOP.test(error.path);
    const code = explain(error)?.code;
    if (isForeign || code === undefined || (code !== 'invalid' && !looksLikeSource)) throw error;
    return undefined;
  }
  const counts = ({ path, isScript }: { path: string; isScript: boolean }): boolean =>
    looksLikeSource ? !isScript && NEAR_TOP.test(path) : !isScript || /(^|\/)bin\//.test(path);
  if (!commandPaths(inspected).some(counts)) return undefined;
  const { name, version, placed } = inspected;
  return { name, version, needs: await findDebianNeeds(root, placed.survey, { report }) };
}
