/** Fetches what a project's lock file lists, before its build. The language's own tool does it, and checks the hashes. */
import { closeSync, openSync } from 'node:fs';
import { join } from 'node:path';
import { cannot, RopkgError } from '../../../base/errors';
import { isExecutable, makeFolder } from '../../../base/fs/files';
import { sha256 } from '../../../base/hash';
import type { Manifest } from '../../../store/manifest';
import { readManifest } from '../../../store/packages';
import { withWorkspace } from '../../../store/workspace';
import { BuildSandbox } from '../build-sandbox';
import { type Builder, NPM_TOOLS } from '../builders';
import { type Fetching, launcherFor, runOnHost } from '../host-tools';
import { lastLines } from '../logs';
import type { Plan } from '../plan';
import { SourceFolder } from '../source/folder';
import { findTools } from '../tools';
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
 * What a recipe has built or downloaded must never run outside the sandbox, so only the packages of Debian and
 * conda-forge are used. If a recipe brings a tool of its own, Debian's may not understand the project, and the host's is
 * the better one.
 */
async function fetchingPackages(fetching: Fetching, { deps, tools }: Plan, tool: string): Promise<string[]> {
  const manifests = [...deps, ...tools].map((fullName) => readManifest(fetching.root, fullName));
  const having = manifests.filter(({ commands }) => commands.includes(tool));
  const fromConda = having.find(({ origin }) => origin === 'conda');
  const isReplaced = having.some(({ origin }) => origin !== 'debian');
  const isOnHost = (process.env.PATH ?? '').split(':').some((folder) => folder && isExecutable(join(folder, tool)));
  const others = manifests.filter((each) => each.origin === 'debian' && !having.includes(each));
  const chosen = (found: Manifest[]): string[] => [...found, ...others].map(({ fullName }) => fullName);
  if (fromConda) return chosen([fromConda]);
  if (isReplaced && isOnHost) return chosen([]);
  // The first is the one that the build will use.
  const fromDebian = having.filter(({ origin }) => origin === 'debian').slice(0, 1);
  if (fromDebian.length > 0 || tool !== 'npm') return chosen(fromDebian);
  const found = await findTools(fetching.root, NPM_TOOLS, { ...fetching, dryRun: false });
  return [...NPM_TOOLS.flatMap((name) => found.get(name) ?? []), ...chosen([])];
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
      const launcher = await launcherFor(fetching, await fetchingPackages(fetching, plan, language.tool));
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
