/**
 * Fits the tmpfiles.d lines that imports have written to a whole system. systemd-tmpfiles warns of a second line for a
 * path, and refuses one that leads through a folder of one user's to a file of another's. So it is not shown those.
 */
import { posix } from 'node:path';
import { groupBy } from '../../base/collections';
import { createsPath, DECLARED_TMPFILES, type TmpfilesLine } from '../../systemd/tmpfiles/lines';

export interface DividedLines {
  /** By path, the files that systemd must not read whole, with the lines that it may. */
  shortened: Map<string, TmpfilesLine[]>;
  /** What it would refuse. */
  refused: TmpfilesLine[];
}

const isImported = ({ place }: TmpfilesLine): boolean => place.path.startsWith(DECLARED_TMPFILES);

/** Of the lines that make one path, a package's own counts most, and then an imported one that gives an owner. */
export function dropWeakerImports(lines: TmpfilesLine[]): TmpfilesLine[] {
  const weight = (line: TmpfilesLine): number => (isImported(line) ? Number(line.user !== undefined) : 2);
  const weakestFirst = lines.filter(createsPath).sort((a, b) => weight(a) - weight(b));
  const strongest = new Map(weakestFirst.map((line) => [line.path, line]));
  return lines.filter(
    (line) => !isImported(line) || !createsPath(line) || strongest.get(line.path)?.text === line.text,
  );
}

/** Divides the imported lines between systemd-tmpfiles and ropkg. */
export function divideLines(lines: TmpfilesLine[]): DividedLines {
  const notRoots = new Set(lines.flatMap(({ user, path }) => (/^(root|0)$/.test(user?.value ?? '0') ? [] : path)));
  const isBelowUsersFolder = (path: string): boolean =>
    path !== '/' && (notRoots.has(posix.dirname(path)) || isBelowUsersFolder(posix.dirname(path)));
  const needed = dropWeakerImports(lines).filter(isImported);
  // /run has to be filled at every boot, which only systemd does.
  const refused = new Set(needed.filter(({ path }) => !path.startsWith('/run/') && isBelowUsersFolder(path)));
  const forSystemd = new Set(needed.filter((line) => !refused.has(line)));
  const shortened: DividedLines['shortened'] = new Map();
  for (const [path, all] of groupBy(lines.filter(isImported), ({ place }) => place.path)) {
    const kept = all.filter((line) => forSystemd.has(line));
    if (kept.length < all.length) shortened.set(path, kept);
  }
  return { shortened, refused: [...refused] };
}
