/** The `prebuilt` builder of recipes: the source folder, as the patches and steps have left it, is the tree. */
import { join } from 'node:path';
import { makeFolder } from '../../base/fs/files';
import { fromBytes } from '../../base/text/text';
import type { PackageTree } from '../../hermetic/tree';
import type { Plan } from '../recipe/plan';
import { asLoneProgram, readFolder, readPacked, type TreeFiles } from './files';
import { unwrap } from './layout';
import { findCommands } from './programs';
import { type Placed, place, readPrefix } from './tree';

/** A source that is no archive was only copied, with no mode, and may still be compressed. */
async function readSourceFolder(source: string, { recipe, sources }: Plan, workspace: string): Promise<TreeFiles> {
  const files = readFolder(source);
  const [only, second] = [...files.entries.keys()].map(fromBytes);
  if (only === undefined || second !== undefined || only !== sources[0]?.name) return files;
  const packed = await readPacked(join(source, only), only, makeFolder(join(workspace, 'lone')));
  return packed.isLone ? asLoneProgram(packed, recipe.name) : packed;
}

export async function placeSource(tree: PackageTree, source: string, plan: Plan, workspace: string): Promise<Placed> {
  const { recipe, arch } = plan;
  const prefix = readPrefix(recipe.prefix);
  const unwrapped = unwrap(await readSourceFolder(source, plan, workspace), prefix);
  const commands = findCommands(unwrapped.listing, recipe.commands, arch);
  return place(tree, unwrapped, commands, { name: recipe.name, arch, prefix });
}
