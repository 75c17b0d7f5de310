/** Go's modules, from go.work, go.mod and go.sum. The build reads them as from a proxy, and checks them against go.sum again. */
import { join } from 'node:path';
import { makeFolder } from '../../../base/fs/files';
import type { SourceFolder } from '../source/folder';
import { type GoProject, readGoProject } from './go-files';
import { type Language, missingLock } from './language';

/** The files with the hashes of what the project needs. */
function sumFiles(source: SourceFolder, { isWorkspace, mainFolders }: GoProject): string[] {
  const files = [...mainFolders.map((folder) => join(folder, 'go.sum')), ...(isWorkspace ? ['go.work.sum'] : [])];
  return files.filter((file) => source.has(file));
}

/** In a workspace, Go passes over a vendor folder that was made for one module. */
function isVendored(source: SourceFolder, { isWorkspace }: GoProject): boolean {
  const file = 'vendor/modules.txt';
  return source.has(file) && (!isWorkspace || source.read(file).startsWith('## workspace'));
}

/** Whether nothing pins the modules that it may need. */
export function lacksSums(source: SourceFolder): boolean {
  const project = readGoProject(source);
  const isSelfContained = project.required.length === 0 && (project.isWorkspace || project.folders.length > 1);
  return !isSelfContained && !isVendored(source, project) && sumFiles(source, project).length === 0;
}

export const GO: Language = {
  tool: 'go',
  fetchHint:
    "go reads your GOPROXY and `go env`. To build with Debian's libraries instead, name its golang-*-dev packages in deps; `ropkg scaffold --debian-libraries` finds them.",
  readLock(source, env): string | undefined {
    const project = readGoProject(source, env.GOWORK !== 'off');
    if (isVendored(source, project) || project.required.length === 0) return undefined;
    const sums = sumFiles(source, project);
    if (sums.length === 0) throw missingLock('go.sum', 'go mod tidy');
    const modules = project.folders.map((folder) => join(folder, 'go.mod'));
    return [...(project.isWorkspace ? ['go.work'] : []), ...modules, ...sums].map((file) => source.read(file)).join('');
  },
  async fetch({ source, env, empty, run }): ReturnType<Language['fetch']> {
    const { isWorkspace } = readGoProject(source, env.GOWORK !== 'off');
    await run(['go', 'mod', 'download', '-modcacherw'], source.path, {
      GOMODCACHE: empty,
      GOTOOLCHAIN: 'local',
      GOWORK: isWorkspace ? join(source.path, 'go.work') : 'off',
      GO111MODULE: 'on',
      GOROOT: '',
    });
    return {
      folder: makeFolder(join(empty, 'cache/download')),
      keeps: (path) => path !== 'sumdb' && !/\.(lock|ziphash)$/.test(path),
    };
  },
};
