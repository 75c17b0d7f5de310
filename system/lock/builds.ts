/** What each build in this root was made from, for the locks that will name it. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { listIfPresent, makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import * as z from '../../base/zod';
import { condaToolSchema, debSchema, digestSchema, isFullName } from '../../store/manifest';
import type { Root } from '../../store/root';
import type { BuildInputs } from './lock';

const recordSchema = z.object({
  format: z.literal(1),
  recipe: digestSchema,
  tools: z.array(debSchema),
  conda: z.optional(z.array(condaToolSchema)),
});

const folderOf = (root: Root): string => join(root.state, 'builds');

export function rememberBuild(root: Root, fullName: string, inputs: BuildInputs): void {
  writeAtomically(join(makeFolder(folderOf(root)), fullName), JSON.stringify({ format: 1, ...inputs }));
}

/** A damaged record counts as none, and the lock then says that it lacks these inputs. */
export function readBuild(root: Root, fullName: string): BuildInputs | undefined {
  const text = readIfPresent(join(folderOf(root), fullName));
  const record = text ? ignoring(['invalid'], () => parseJson(fullName, recordSchema, text)) : undefined;
  return record && { recipe: record.recipe, tools: record.tools, conda: record.conda };
}

/** Drops the records of packages that have left the store. */
export function pruneBuilds(root: Root): void {
  for (const name of listIfPresent(folderOf(root)))
    if (isFullName(name) && !existsSync(root.manifest(name))) removeFile(join(folderOf(root), name));
}
