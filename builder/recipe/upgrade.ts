/** Moves a recipe to a newer release, and builds it. */
import { basename } from 'node:path';
import { explain, RopkgError } from '../../base/errors';
import { removeFile, writeAtomically } from '../../base/fs/files';
import { rewriteTyped } from '../../base/fs/rewrite';
import { setValue } from '../../base/toml/edits';
import type { TomlFile } from '../../base/toml/read';
import { compareVersions } from '../../store/versions';
import { buildAll } from './batch';
import type { Fetching } from './host-tools';
import { type Checked, newestTag, type Release, upstreamPart } from './outdated';
import { outputName } from './plan';
import { type RecipeFile, readRecipe, type Source } from './recipe';
import { sourcePackages, upstreamArchive } from './source/debian-sources';
import { download, failureAt } from './source/fetch';
import { listTags } from './source/git';
import { withHostIndex } from './tools';

export interface Upgrade {
  to: string;
  /** `pending` is a dry run's. After `failed`, the recipe is as it was. */
  status: 'upgraded' | 'pending' | 'failed';
  fullName?: string | undefined;
  error?: RopkgError | undefined;
}

/** Also where the address has it with underscores, or has a folder for its first two numbers. */
function withVersion(url: string, from: string, to: string): string {
  const series = (version: string): string => version.split('.').slice(0, 2).join('.');
  const forms = new Map([
    [series(from), series(to)],
    [from.replaceAll('.', '_'), to.replaceAll('.', '_')],
    [from, to],
  ]);
  const any = [...forms.keys()].sort((a, b) => b.length - a.length).map((each) => each.replace(/\W/g, '\\$&'));
  const { origin, href } = new URL(url);
  const start = href.indexOf('/', origin.indexOf('//') + 2);
  return (
    href.slice(0, start) +
    href
      .slice(start)
      .replace(new RegExp(`(?<!\\d\\.?)(${any.join('|')})(?!\\.?\\d)`, 'g'), (each) => forms.get(each) as string)
  );
}

async function fromUrls({ blobs }: Fetching, urls: string[]): Promise<Source> {
  for (const [at, url] of urls.entries()) {
    try {
      return { url, sha256: await blobs.add((path) => download(url, path)) };
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      if (at === urls.length - 1) throw failureAt(url, cause);
    }
  }
  throw new RopkgError('not-found', 'its url does not hold its version, and no release page links to the new file', {
    hint: 'give [source] a releases page with such links, or change the recipe by hand.',
  });
}

async function fromDebian(fetching: Fetching, name: string, version: string): Promise<Source> {
  const client = await withHostIndex(fetching.root, fetching, (index) => index.client);
  for await (const each of sourcePackages(client, (other) => other === name)) {
    const file = upstreamPart(each.fields.get('version') ?? '') === version ? upstreamArchive(each) : undefined;
    if (file) return { sha256: file.sha256 };
  }
  throw new RopkgError('not-found', `Debian's source package ${name} has no archive of ${version}`);
}

/** The keys of `[source]` that change. */
async function newSource(fetching: Fetching, { folder, recipe }: RecipeFile, release: Release): Promise<Source> {
  const { url, git, debian, pattern } = recipe.source ?? {};
  if (git) {
    const tags = release.commit ? [] : [...(await listTags(fetching, git, folder))];
    const commit =
      release.commit ?? tags.find((tag) => newestTag(new Map([tag]), pattern)?.version === release.version)?.[1];
    if (commit) return { commit };
    throw new RopkgError('not-found', `${git} has no tag for ${release.version}`);
  }
  if (!url) return fromDebian(fetching, debian as string, release.version);
  const urls = [withVersion(url, recipe.version, release.version), release.link].filter((each) => each !== undefined);
  return fromUrls(
    fetching,
    [...new Set(urls)].filter((each) => each !== new URL(url).href),
  );
}

/** Upstream's newest, or else Debian's if the recipe takes its source from there. */
function releaseFor({ read: { recipe }, upstream, freshness: { debian } }: Checked): Release | undefined {
  const offered = [upstream, recipe.source?.debian && debian ? { version: debian } : undefined];
  if (recipe.source?.path !== undefined) return undefined;
  return offered.find((each) => each && compareVersions(each.version, recipe.version) > 0);
}

function edited({ file, recipe }: RecipeFile, version: string, source: Source): TomlFile {
  const versioned = setValue(file, ['version'], version);
  const renumbered = recipe.revision === 1 ? versioned : setValue(versioned, ['revision'], 1);
  return Object.entries(source).reduce((each, [key, value]) => setValue(each, ['source', key], value), renumbered);
}

/** A recipe that does not build would stop every `update`, so the old one is put back, and the new one kept beside it. */
async function rewriteAndBuild(fetching: Fetching, read: RecipeFile, release: Release): Promise<string> {
  const { path, text } = edited(read, release.version, await newSource(fetching, read, release));
  rewriteTyped(path, read.file.text, text);
  try {
    const results = await buildAll(fetching.root, [readRecipe(path).folder], { ...fetching, jobs: 1 });
    const failure = results.find(({ error }) => error)?.error;
    if (failure) throw failure;
    removeFile(`${path}.new`);
    const { plan } = results.find(({ folder }) => folder === read.folder) ?? {};
    return plan ? outputName(plan, read.recipe.name) : '';
  } catch (error) {
    writeAtomically(`${path}.new`, text);
    rewriteTyped(path, text, read.file.text);
    const cause = explain(error);
    throw (
      cause?.reworded(
        `${cause.message}. The recipe is unchanged, and ${basename(path)}.new beside it has the new release`,
      ) ?? error
    );
  }
}

/** Undefined if there is no newer release to take. */
export async function upgradeRecipe(
  fetching: Fetching,
  checked: Checked,
  dryRun: boolean,
): Promise<Upgrade | undefined> {
  const release = releaseFor(checked);
  if (!release) return undefined;
  if (dryRun) return { to: release.version, status: 'pending' };
  try {
    return {
      to: release.version,
      status: 'upgraded',
      fullName: await rewriteAndBuild(fetching, checked.read, release),
    };
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    return {
      to: release.version,
      status: 'failed',
      error: cause.reworded(`cannot upgrade ${checked.freshness.name} to ${release.version}: ${cause.message}`),
    };
  }
}
