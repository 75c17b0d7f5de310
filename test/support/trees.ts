/** Trees of programs that are built already, as their makers publish them. */
import { chmodSync, symlinkSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { HOST_ARCH } from '../../store/names';
import { scratch, tool } from './cli';

export const OTHER_ARCH = HOST_ARCH === 'arm64' ? 'amd64' : 'arm64';

/** `files` maps paths to content, `{ link }` or `{ content, mode }`. What starts with `#!` or is a Buffer may be run. */
export function writeTree(files, folder = join(scratch(), 'dist')) {
  for (const path of Object.keys(files)) {
    const value = files[path];
    const file = join(folder, path);
    makeFolder(dirname(file));
    if (typeof value.link === 'string') {
      symlinkSync(value.link, file);
      continue;
    }
    const content = value.content ?? value;
    writeFileSync(file, content);
    chmodSync(file, value.mode ?? (Buffer.isBuffer(content) || content.startsWith('#!') ? 0o755 : 0o644));
  }
  return folder;
}

/** `command` runs in the tree, and writes the file "$1". */
export function packTree(name, files, command = 'tar -caf "$1" *', folder = scratch()) {
  tool(['sh', '-ec', command, 'sh', join(folder, name)], { cwd: writeTree(files) });
  return join(folder, name);
}

/** The program, with a header that names another machine. */
export function forOtherArch(program) {
  const copy = Buffer.from(program);
  copy.writeUInt16LE(OTHER_ARCH === 'arm64' ? 183 : 62, 18);
  return copy;
}
