/** Does the lines of tmpfiles.d that systemd-tmpfiles refuses. It follows no link that a user could have made. */
import { constants, lstatSync, mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs';
import { RopkgError } from '../../base/errors';
import { ifPresent, listIfPresent, withFile, writeAtomically } from '../../base/fs/files';
import type { Ids } from '../../base/ids';
import { fromBytes, toBytes } from '../../base/text/text';
import { HOST_ARCH } from '../../store/names';
import { type ConfigFiles, type Problem, readConfFiles } from '../../systemd/config-files';
import { systemSpecifiers } from '../../systemd/specifiers';
import { applyTmpfiles, type TmpfilesTree } from '../../systemd/tmpfiles/apply';
import { parseTmpfiles, TMPFILES } from '../../systemd/tmpfiles/lines';
import { atPath, inFolder, setRightsAt, statusAt } from '../safe-paths';
import { divideLines } from './tmpfiles';

function refuse(path: string): never {
  throw new RopkgError('invalid', `cannot set up ${path}: an import writes no line that overwrites or removes`);
}

/** The machine's own files, as far as the lines of imports need them. Each step resolves its path anew. */
const LIVE_TREE: TmpfilesTree = {
  resolve: (path) => path,
  status: (path) => atPath(path, statusAt),
  below: (path) => {
    const flags = constants.O_DIRECTORY | constants.O_NOFOLLOW;
    const names = atPath(path, (place) => withFile(place, flags, (fd) => readdirSync(inFolder(fd, '')))) ?? [];
    const paths = names.map((name) => `${path}/${toBytes(name)}`);
    return paths.flatMap((each) => [
      each,
      ...(LIVE_TREE.status(each)?.kind === 'directory' ? LIVE_TREE.below(each) : []),
    ]);
  },
  makeFolder: (path) => atPath(path, (place) => mkdirSync(place, 0o755)),
  makeLink: (path, target) => atPath(path, (place) => symlinkSync(fromBytes(target), place)),
  copy: (from, to) =>
    atPath(to, (place) => {
      const source = fromBytes(from);
      writeAtomically(place, readFileSync(source), { mode: lstatSync(source).mode & 0o755, durable: true });
    }),
  setRights: setRightsAt,
  writeFile: refuse,
  remove: refuse,
};

const LIVE_FILES: ConfigFiles = {
  list: (folder) => listIfPresent(fromBytes(folder)).map(toBytes),
  read: (path) => ifPresent(() => readFileSync(fromBytes(path), 'latin1')),
  linkTarget: () => undefined,
};

/** Returns those that have failed. It is left to systemd-tmpfiles to report a line that cannot be read. */
export function applyRefusedLines(ids: Ids, files: ConfigFiles = LIVE_FILES): Problem[] {
  const { lines } = parseTmpfiles(readConfFiles(files, [TMPFILES]), systemSpecifiers(files, HOST_ARCH));
  return applyTmpfiles(LIVE_TREE, divideLines(lines).refused, ids);
}
