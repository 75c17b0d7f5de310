/** Turns a user's edits to a recipe's source into a patch. */
import { closeSync, existsSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { writeAtomically } from '../../base/fs/files';
import { rewriteTyped } from '../../base/fs/rewrite';
import { changeList } from '../../base/toml/edits';
import { TomlFile } from '../../base/toml/read';
import { withPins } from '../../store/locking';
import { isInnerPath } from '../../store/manifest';
import type { Root } from '../../store/root';
import { withWorkspace } from '../../store/workspace';
import { buildAll } from './batch';
import { Blobs } from './blobs';
import { BuildSandbox } from './build-sandbox';
import { BASE_TOOLS } from './builders';
import { lastLines } from './logs';
import { readRecipe, sourcesOf } from './recipe';
import { fetchSources } from './source/fetch';
import { findTools } from './tools';

/** Fixed times and names in the headers keep the patch the same wherever it is made. */
const DIFF = `cd /tmp && ln -s "$OLDPWD" b && { diff -ruN a/ b/ >diff; test $? -le 1; } && sed -i -E '/^(---|\\+\\+\\+) [ab]\\//s/\\t[0-9: .+-]+$//' diff`;

async function editIn(sandbox: BuildSandbox, log: string, report: Report): Promise<Buffer> {
  const fd = openSync(log, 'a');
  const run = async (steps: string[]): Promise<void> => {
    if (!(await sandbox.run(steps, fd)))
      throw new RopkgError('tool-failed', 'cannot prepare or compare the source', {
        output: lastLines(log),
      });
  };
  try {
    await run([...sandbox.unpackSteps, 'cp -a . /tmp/a']);
    report({
      type: 'note',
      message: `Edit the source, then leave the shell with exit. An editor outside finds it in ${sandbox.source}`,
    });
    await sandbox.shell();
    await run([DIFF]);
    return readFileSync(join(sandbox.temporary, 'diff'));
  } finally {
    closeSync(fd);
  }
}

/** Opens a shell on the patched source. Returns the new patch's path, or undefined if nothing was changed. */
export async function makePatch(
  root: Root,
  path: string,
  { name, report, dryRun }: { name: string | undefined; report: Report; dryRun: boolean },
): Promise<string | undefined> {
  const read = readRecipe(path);
  const { folder, file, recipe } = read;
  const patch = name ?? `${String(recipe.patches.length + 1).padStart(2, '0')}-local.patch`;
  if (sourcesOf(recipe).length === 0) throw file.error([], 'the recipe has no source to patch');
  if (!isInnerPath(patch) || existsSync(join(folder, patch)))
    throw new RopkgError('usage', `${patch} is taken, or is not a file name`, { hint: 'choose another with --name.' });
  if (dryRun) return join(folder, patch);
  return withPins(root, async (pins) => {
    const { plan, error } = (await buildAll(root, [folder], { report, pins, jobs: 1, dryRun: true })).at(-1) ?? {};
    if (!plan) throw error;
    // Editing needs no dependency, so none has to build first.
    const fetching = { root, blobs: new Blobs(root), report, pins, toolchain: plan.toolchain };
    const found = await findTools(root, BASE_TOOLS, { ...fetching, dryRun: false });
    const tools = BASE_TOOLS.map((query) => found.get(query) as string);
    const editing = { ...(await fetchSources(fetching, read, plan)), deps: [], tools };
    const diff = await withWorkspace(root, async (work) =>
      editIn(await BuildSandbox.create(root, editing, work, fetching), join(work, 'log'), report),
    );
    if (diff.length === 0) return undefined;
    writeAtomically(join(folder, patch), diff);
    // The recipe may have been edited while the shell was open.
    const latest = new TomlFile(file.path);
    rewriteTyped(latest.path, latest.text, changeList(latest, ['patches'], { add: [patch] }).text);
    return join(folder, patch);
  });
}
