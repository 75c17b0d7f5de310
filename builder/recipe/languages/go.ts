/** Go's modules, from go.mod and go.sum. The build reads them as from a proxy, and checks them against go.sum again. */
import { join } from 'node:path';
import { makeFolder } from '../../../base/fs/files';
import type { SourceFolder } from '../source/folder';
import { type Language, missingLock } from './language';

/** What go.mod requires, less what it takes from a folder. */
export function modulesOf(source: SourceFolder): { path: string; isIndirect: boolean }[] {
  const text = source.read('go.mod').replaceAll('"', '');
  const local = [...text.matchAll(/(\S+)(?: +v\S+)? +=> +\.{0,2}\//g)].map(([, path]) => path);
  const required = [...text.matchAll(/^require\s*(\([\s\S]*?^\s*\)|.*)/gm)].map(([, block]) => block).join('\n');
  return [...required.matchAll(/^\s*([\w.~/-]+)[ \t]+v\S+(.*)/gm)]
    .map(([, path = '', rest = '']) => ({ path, isIndirect: rest.includes('indirect') }))
    .filter(({ path }) => !local.includes(path));
}

export const GO: Language = {
  tool: 'go',
  fetchHint:
    "go reads your GOPROXY and `go env`. To build with Debian's libraries instead, name its golang-*-dev packages in deps; `ropkg scaffold --debian-libraries` finds them.",
  readLock(source): string | undefined {
    if (source.has('vendor/modules.txt') || modulesOf(source).length === 0) return undefined;
    if (!source.has('go.sum')) throw missingLock('go.sum', 'go mod tidy');
    return source.read('go.mod') + source.read('go.sum');
  },
  async fetch({ source, empty, run }): ReturnType<Language['fetch']> {
    await run(['go', 'mod', 'download', '-modcacherw'], source.path, {
      GOMODCACHE: empty,
      GOTOOLCHAIN: 'local',
      GOWORK: 'off',
      GO111MODULE: 'on',
      GOROOT: '',
    });
    return {
      folder: makeFolder(join(empty, 'cache/download')),
      keeps: (path) => path !== 'sumdb' && !/\.(lock|ziphash)$/.test(path),
    };
  },
};
