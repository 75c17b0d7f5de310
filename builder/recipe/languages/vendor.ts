/** Fetches what a project's lock file lists, before its build. The language's own tool does it, and checks the hashes. */
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { cannot, RopkgError } from '../../../base/errors';
import { isExecutable, makeFolder } from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import { readManifest } from '../../../store/packages';
import type { Root } from '../../../store/root';
import { withWorkspace } from '../../../store/workspace';
import { BuildSandbox } from '../build-sandbox';
import type { Builder } from '../builders';
import { type Fetching, launcherFor, runOnHost } from '../host-tools';
import { lastLines } from '../logs';
import type { Plan } from '../plan';
import { SourceFolder } from '../source/folder';
import { CARGO } from './cargo';
import { GO } from './go';
import type { Language } from './language';
import { NPM } from './npm';

export const LANGUAGES: Record<NonNullable<Builder['vendors']>, Language> = { cargo: CARGO, go: GO, npm: NPM };

/** A patch may change the lock file, so it is read from the source as the build will have it. */
async function unpackInto(folder: string, { root, blobs, report }: Fetching, plan: Plan): Promise<SourceFolder> {
  const sandbox = await BuildSandbox.create(root, plan, folder, { blobs, report });
  const log = join(folder, 'log');
  const fd = openSync(log, 'a');
  const isUnpacked = await sandbox.run(sandbox.unpackSteps, fd).finally(() => closeSync(fd));
  if (!isUnpacked)
    throw new RopkgError('tool-failed', 'its source does not unpack, or a patch does not apply', {
      output: lastLines(log),
    });
  return new SourceFolder(sandbox.source);
}

/**
 * What a recipe has built must never run outside the sandbox, so only Debian's packages are used. If a recipe brings a
 * newer tool, Debian's may not understand the project, and the host's own is the better one.
 */
function fetchingPackages(root: Root, { deps, tools }: Plan, tool: string): string[] {
  const manifests = [...deps, ...tools].map((fullName) => readManifest(root, fullName));
  const isReplaced = manifests.some(({ origin, commands }) => origin !== 'debian' && commands.includes(tool));
  const isOnHost = (process.env.PATH ?? '').split(':').some((folder) => folder && isExecutable(join(folder, tool)));
  const usable = manifests.filter(
    ({ origin, commands }) => origin === 'debian' && !(isReplaced && isOnHost && commands.includes(tool)),
  );
  return usable.map(({ fullName }) => fullName);
}

/** Returns the digest of a tar file with the libraries, or undefined if the project needs none. */
export function fetchLibraries(fetching: Fetching, plan: Plan, language: Language): Promise<string | undefined> {
  const { root, blobs, report } = fetching;
  return withWorkspace(root, async (scratch) => {
    const source = await unpackInto(scratch, fetching, plan);
    const locked = language.readLock(source, plan.recipe.env);
    if (locked === undefined) return undefined;
    return blobs.remembered(`${language.tool} ${plan.arch} ${sha256(locked)}`, async () => {
      report({ type: 'note', message: `Fetching the libraries of ${plan.recipe.name} with ${language.tool}` });
      const launcher = await launcherFor(fetching, fetchingPackages(root, plan, language.tool));
      const run = (command: string[], cwd: string, env?: Record<string, string>): Promise<string> =>
        runOnHost({ launcher, command, cwd, scratch, ...(env && { env }) }).catch((error: unknown) => {
          throw error instanceof RopkgError ? error.reworded(error.message, { hint: language.fetchHint }) : error;
        });
      const { folder, keeps } = await language.fetch({
        source,
        env: plan.recipe.env,
        empty: makeFolder(join(scratch, 'fetched')),
        run,
      });
      return blobs.addFolder(folder, keeps);
    });
  }).catch((error: unknown) => {
    throw cannot(`fetch the libraries of ${plan.recipe.name}`, error);
  });
}
