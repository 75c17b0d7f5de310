/** Checks the place that `pack` is to write to. */
import { existsSync, lstatSync, realpathSync } from 'node:fs';
import { basename, dirname, join, resolve } from 'node:path';
import { RopkgError } from '../base/errors';
import { ifPresent, isInside, listIfPresent, readAt, removeTree, withFile } from '../base/fs/files';
import { pathOf } from '../store/generations';
import type { Config } from '../system/config/config';
import { lockPathOf } from '../system/lock/lock';

/** What an OCI archive, a qcow2 file and a disk have, and where. */
const MARKS: [offset: number, text: string][] = [
  [0, './oci-layout\0'],
  [0, 'QFI\xfb'],
  [512, 'EFI PART'],
];

/** The file itself may be a link, which would be replaced and not followed. */
function placeOf(path: string): string {
  return join(ifPresent(() => realpathSync(dirname(path))) ?? dirname(path), basename(path));
}

function isEarlierOutput(path: string): boolean {
  return withFile(path, 'r', (fd) =>
    MARKS.some(([offset, text]) => readAt(fd, offset, text.length).toString('latin1') === text),
  );
}

export function checkOutput(output: string, isFolder: boolean): void {
  const stats = lstatSync(output, { throwIfNoEntry: false });
  if (!existsSync(dirname(output))) throw new RopkgError('not-found', `there is no folder ${dirname(output)}`);
  if (stats && (isFolder ? !stats.isDirectory() || listIfPresent(output).length > 0 : !stats.isFile())) {
    throw new RopkgError('conflict', `it exists, and is not ${isFolder ? 'an empty folder' : 'a plain file'}`, {
      hint: 'pack into a new one. To fill a device, copy the finished file to it.',
    });
  }
}

/** The files and folders that a config is read from, or names. */
export function inputsOf({ file, requirements, repositories, files }: Config): string[] {
  return [
    file.path,
    lockPathOf(file.path),
    ...requirements.flatMap(({ source }) => [pathOf(source), source?.kind === 'debian' ? source.sources : undefined]),
    ...repositories.map(({ tokenFile }) => tokenFile),
    ...files.map(({ source }) => resolve(dirname(file.path), source)),
  ].filter((path) => path !== undefined);
}

/** In a folder that is an input, only an earlier output may be replaced. */
export function refuseInput(output: string, inputs: string[]): void {
  const place = placeOf(output);
  const isUsersFile = lstatSync(place, { throwIfNoEntry: false })?.isFile() && !isEarlierOutput(place);
  for (const input of inputs) {
    const real = ifPresent(() => realpathSync(input)) ?? placeOf(input);
    if (place !== real && !(isUsersFile && isInside(place, real))) continue;
    const what = place === real ? 'is one of its inputs' : `is a file of its input ${input}`;
    throw new RopkgError('conflict', `the output ${what}`, { hint: 'give another with -o.' });
  }
}

/** The process that wrote it, if this file beside the output is an unfinished one. */
function writerOf(output: string, name: string): string | undefined {
  const prefix = `.${basename(output).slice(0, 200)}.`;
  return name.startsWith(prefix) ? /^(\d+)-\w*\.tmp$/.exec(name.slice(prefix.length))?.[1] : undefined;
}

/** Tells the output, and unfinished ones, among the files that are to be packed. */
export function recognizeOutput(output: string): (path: string) => boolean {
  const own = basename(output);
  return (path) => {
    const name = basename(path);
    return (
      (name === own || writerOf(output, name) !== undefined) && placeOf(join(dirname(path), own)) === placeOf(output)
    );
  };
}

/** Deletes what a pack that was killed has left beside this output. */
export function removeLeftovers(output: string): void {
  for (const name of listIfPresent(dirname(output))) {
    const pid = writerOf(output, name);
    if (pid && !existsSync(`/proc/${pid}`)) removeTree(join(dirname(output), name));
  }
}
