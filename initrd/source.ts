/** Where an initrd's files come from: the host, or packages of the store. */

import { readdirSync, readFileSync, statSync } from 'node:fs';
import { ignoring } from '../base/errors';
import type { Report } from '../base/events';
import { bytesOf } from '../base/process/processes';
import { startTool } from '../base/process/tools';
import { SystemFiles } from '../fuse/system-files';
import type { ViewSpec } from '../fuse/view-path';
import type { Root } from '../store/root';
import { withWorkspace } from '../store/workspace';
import { GeneratorContext } from '../triggers/generator-context';

/** Symlinks are followed. */
export interface FileSource {
  /** Undefined unless it is a file. */
  read(path: string): Promise<Buffer | undefined>;
  list(folder: string): Promise<string[]>;
  /** The output of `loadkeys --bkeymap`. */
  compileKeymap(name: string): Promise<Buffer>;
}

function kindAt(path: string): 'file' | 'folder' | undefined {
  const stats = ignoring(['ENOENT', 'ENOTDIR', 'EACCES', 'ELOOP', 'ENAMETOOLONG'], () => statSync(path));
  return stats && (stats.isDirectory() ? 'folder' : 'file');
}

export const HOST: FileSource = {
  read: async (path) => (kindAt(path) === 'file' ? readFileSync(path) : undefined),
  list: async (folder) => (kindAt(folder) === 'folder' ? readdirSync(folder).sort() : []),
  compileKeymap: (name) => bytesOf(startTool('loadkeys', ['--unicode', '--bkeymap', '--', name])),
};

export function storeSource(
  root: Root,
  view: Pick<ViewSpec, 'packages' | 'guests' | 'alternatives' | 'derived'>,
  report: Report,
): FileSource & { files: SystemFiles } {
  const files = new SystemFiles(root, view, { report });
  const inSandbox = (name: string): Promise<Buffer> =>
    withWorkspace(root, (folder) =>
      new GeneratorContext(root, { view, folder, report }).run(['loadkeys', '--unicode', '--bkeymap', '--', name]),
    );
  return {
    files,
    read: (path): Promise<Buffer | undefined> => files.read(path),
    list: (folder): Promise<string[]> => files.list(folder),
    compileKeymap: async (name): Promise<Buffer> =>
      (await files.resolve('/usr/bin/loadkeys')) ? inSandbox(name) : HOST.compileKeymap(name),
  };
}
