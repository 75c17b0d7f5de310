import { posix } from 'node:path';
import { requireSystemPath, toImagePath } from '../store/layout';
import { type Closure, roPath, systemTarget } from './closure';
import type { PackageTree } from './tree';

/** Libraries that look for their folder of plug-ins beside the path that they were loaded from. */
const FOLDERS_BESIDE = [{ library: /^lib\/libgvc\.so\./, folder: 'graphviz' }];

/** That path is a link in lib/. The folder's link keeps its system path, where a view joins the plug-ins. */
function linkPluginFolders(tree: PackageTree): void {
  for (const { library, folder } of FOLDERS_BESIDE) {
    const [, link] = [...tree.entries].find(([path]) => library.test(path)) ?? [];
    if (link?.kind !== 'symlink') continue;
    const beside = posix.dirname(link.target).replace(/^\/ro\/[^/]+\//, '');
    tree.set(`lib/${folder}`, { kind: 'symlink', target: requireSystemPath(`${beside}/${folder}`) });
  }
}

/**
 * Points each symlink at the package that has its target. One that leads out of the closure keeps its system path,
 * which a sandbox with more packages in it may fill.
 */
export function resolveLinks(tree: PackageTree, closure: Closure): void {
  const area = (path: string): string | undefined => path.split('/', 1)[0];
  for (const [path, entry] of tree.entries) {
    if (entry.kind !== 'symlink' || entry.target.startsWith('/ro/')) continue;
    const wanted = systemTarget(path, entry.target);
    const found = closure.resolve(wanted, false);
    let target = requireSystemPath(toImagePath(wanted));
    if (found && found.path !== path) {
      const isNear = found.owner === closure.self && area(found.path) === area(path);
      target = isNear ? posix.relative(`/${posix.dirname(path)}`, `/${found.path}`) || '.' : roPath(found);
    }
    tree.entries.set(path, { kind: 'symlink', target });
  }
  linkPluginFolders(tree);
}
