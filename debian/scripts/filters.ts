/** The programs that the simulation really runs, on text that it hands them. They read and write no file. */
import { ownProgram } from '../../base/home';

export const FILTERS: readonly string[] = [
  ...['basename', 'cut', 'dirname', 'expr', 'grep', 'head', 'sed', 'seq', 'sort', 'tac', 'tail', 'tr', 'uniq', 'wc'],
  ...['md5sum', 'sha1sum', 'sha256sum', 'sha512sum'],
];

/** GNU's, which the portable archive and the npm package bring. A checkout uses the host's. */
export function filterCommand(name: string): string[] {
  if (!FILTERS.includes(name)) throw new Error(`${name} is not among the filters`);
  return ownProgram(`tools/${name}`) ?? [name];
}
