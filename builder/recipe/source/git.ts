/** Takes a source from git, at one commit, with its submodules. */
import { join, resolve } from 'node:path';
import { RopkgError } from '../../../base/errors';
import { makeFolder } from '../../../base/fs/files';
import { findTool } from '../../../base/process/tools';
import { withWorkspace } from '../../../store/workspace';
import { type Fetching, launcherFor, runOnHost } from '../host-tools';
import type { Source } from '../recipe';
import { findTools } from '../tools';

/** A commit must give the same bytes whatever the user's settings are. */
const PLAIN_CHECKOUT = Object.entries({
  'core.autocrlf': 'false',
  'core.eol': 'lf',
  'core.symlinks': 'true',
  'core.attributesFile': '/dev/null',
  'core.hooksPath': '/dev/null',
});
/** A hook that runs ropkg has these set for its own repository. */
const OTHER_REPOSITORY = ['GIT_DIR', 'GIT_WORK_TREE', 'GIT_INDEX_FILE', 'GIT_OBJECT_DIRECTORY', 'GIT_COMMON_DIR'];

type Git = (...args: string[]) => Promise<string>;

/** The host's git, or else Debian's, in an empty folder. */
function withGit<Result>(fetching: Fetching, use: (git: Git, folder: string) => Promise<Result>): Promise<Result> {
  return withWorkspace(fetching.root, async (scratch) => {
    const own = findTool('git');
    const imported = own ? undefined : await findTools(fetching.root, ['git'], { ...fetching, dryRun: false });
    const launcher = [
      ...(imported ? await launcherFor(fetching, [imported.get('git') as string]) : []),
      ...['/usr/bin/env', ...OTHER_REPOSITORY.flatMap((name) => ['-u', name])],
    ];
    const before = Number(process.env.GIT_CONFIG_COUNT) || 0;
    const settings = PLAIN_CHECKOUT.flatMap(([key, value], index) => [
      [`GIT_CONFIG_KEY_${before + index}`, key],
      [`GIT_CONFIG_VALUE_${before + index}`, value],
    ]);
    const env = {
      ...Object.fromEntries(settings),
      GIT_CONFIG_COUNT: String(before + PLAIN_CHECKOUT.length),
      GIT_LFS_SKIP_SMUDGE: '1',
    };
    const cwd = makeFolder(join(scratch, 'checkout'));
    return use((...args) => runOnHost({ launcher, command: ['git', ...args], cwd, env, scratch }), cwd);
  });
}

/** A relative path starts at the recipe's folder. */
function addressOf(git: string, folder: string): string {
  return /^[^/]*:/.test(git) ? git : resolve(folder, git);
}

const succeeds = (running: Promise<unknown>): Promise<boolean> =>
  running.then(
    () => true,
    (error: unknown) => (error instanceof RopkgError ? false : Promise.reject(error)),
  );

/** Returns the digest of a tar file with the commit's files. */
export function fetchCommit(
  fetching: Fetching,
  { git: address = '', commit = '' }: Source,
  folder: string,
): Promise<string> {
  return fetching.blobs.remembered(`git ${commit}`, () =>
    withGit(fetching, async (git, checkout) => {
      fetching.report({ type: 'note', message: `Fetching commit ${commit.slice(0, 12)}` });
      await git('init', '--quiet', '--template=');
      await git('remote', 'add', '--', 'origin', addressOf(address, folder));
      // Not every server hands out a commit by its hash.
      if (!(await succeeds(git('fetch', '--quiet', '--depth=1', 'origin', commit))))
        await git('fetch', '--quiet', '--tags', 'origin');
      if (!(await succeeds(git('cat-file', '-e', `${commit}^{commit}`))))
        throw new RopkgError('not-found', `${address} has no commit ${commit}`);
      await git('checkout', '--quiet', '--detach', commit);
      await git('submodule', 'update', '--quiet', '--init', '--recursive', '--checkout');
      return fetching.blobs.addFolder(checkout);
    }),
  );
}

/** The commit of each tag, and of HEAD. */
export async function listTags(fetching: Fetching, address: string, folder: string): Promise<Map<string, string>> {
  const lines = await withGit(fetching, (git) =>
    git('ls-remote', '--', addressOf(address, folder), 'HEAD', 'refs/tags/*'),
  );
  // An annotated tag's own hash comes first, and its commit's after it.
  const found = lines.matchAll(/^([0-9a-f]{40})\t(?:refs\/tags\/)?(.+?)(?:\^\{\})?$/gm);
  return new Map([...found].map(([, commit = '', tag = '']) => [tag, commit]));
}
