/** Compares recipes with upstream's release pages and tags, and with Debian's versions. */

import { basename } from 'node:path';
import { mapParallel } from '../../base/async/parallel';
import { explain } from '../../base/errors';
import { getBytes } from '../../mirror/transport';
import { withRetries } from '../../mirror/transport/retry';
import { type Freshness, saveFreshness } from '../../store/freshness';
import { VERSION } from '../../store/names';
import { compareVersions } from '../../store/versions';
import type { Fetching } from './host-tools';
import { type RecipeFile, readRecipe } from './recipe';
import { listTags } from './source/git';
import { withHostIndex } from './tools';

const MAX_PAGE = 16 * 1024 * 1024;
/** Only digits and dots, which leaves out release candidates. */
const NUMBERS = '(\\d+(?:\\.\\d+)*)';
const TAG = `^(?:[A-Za-z][\\w.-]*?[-_/])?v?${NUMBERS}$`;

export interface Release {
  version: string;
  /** The link on the release page that names it. */
  link?: string | undefined;
  commit?: string | undefined;
}

function newest(releases: Release[]): Release | undefined {
  return releases
    .filter(({ version }) => VERSION.test(version))
    .sort((a, b) => compareVersions(b.version, a.version))[0];
}

export function newestTag(tags: Map<string, string>, pattern: string = TAG): Release | undefined {
  return newest([...tags].map(([tag, commit]) => ({ version: new RegExp(pattern).exec(tag)?.[1] ?? '', commit })));
}

/** The archive's address, if the match at `at` lies in a link to one. */
function linkAround(text: string, at: number, page: string): string | undefined {
  const before = /href=["']?([^"'\s<>]*)$/i.exec(text.slice(Math.max(0, at - 2000), at))?.[1];
  const link =
    before === undefined ? '' : (before + /^[^"'\s<>]*/.exec(text.slice(at, at + 2000))?.[0]).replaceAll('&amp;', '&');
  return /\.(tar(\.(gz|xz|bz2|zst|lz))?|t[bgx]z2?|zip)($|[?#])/.test(link) && URL.canParse(link, page)
    ? new URL(link, page).href
    : undefined;
}

/** Looks for names like that of the recipe's own download, and for tags, on the page that lists releases. */
async function upstreamRelease(
  fetching: Fetching,
  { folder, recipe: { version, source } }: RecipeFile,
): Promise<Release | undefined> {
  if (source?.git && !source.releases) return newestTag(await listTags(fetching, source.git, folder), source.pattern);
  const tags = /^(https:\/\/[^/]+\/[^/]+\/[^/]+)\/(?:archive|releases)\//.exec(source?.url ?? '')?.[1];
  const page = source?.releases ?? (tags ? `${tags}/tags` : source?.url && new URL('.', source.url).href);
  if (!page || !URL.canParse(page) || !page.startsWith('http')) return undefined;
  const url = new URL(page);
  const readPage = (): Promise<Buffer> => getBytes({ url, start: 0, limit: MAX_PAGE });
  const text = (await withRetries(url, readPage, { report: fetching.report })).toString();
  const file = basename(source?.url ?? '');
  const before = file.includes(version)
    ? file.slice(0, file.indexOf(version)).replace(/\W/g, '\\$&')
    : '[\\w.-]*?[-_v]';
  const pattern = new RegExp(source?.pattern ?? `(?<![\\w.-])${before}${NUMBERS}\\.(?:tar|t[bgx]z|zip)`, 'gm');
  const found = [...text.matchAll(pattern)].map(({ 1: each = '', index }) => ({
    version: each,
    link: linkAround(text, index, page),
  }));
  return newest(found.sort((a, b) => Number(!a.link) - Number(!b.link)));
}

export function upstreamPart(debianVersion: string): string {
  return debianVersion
    .replace(/^\d+:/, '')
    .replace(/-[^-]*$/, '')
    .replace(/[+~.](dfsg|ds|repack).*/, '');
}

export interface Checked {
  read: RecipeFile;
  freshness: Freshness;
  upstream: Release | undefined;
}

export async function checkFreshness(fetching: Fetching, folders: string[]): Promise<Checked[]> {
  const recipes = folders.map(readRecipe);
  const inDebian = await withHostIndex(fetching.root, fetching, (index) =>
    recipes.map(({ recipe: { name, source } }) => index.versionsOfSource(source?.debian ?? name)),
  );
  const checked = await mapParallel([...recipes.entries()], 8, async ([at, read]): Promise<Checked> => {
    const { name, version } = read.recipe;
    const debian = newest((inDebian[at] ?? []).map((each) => ({ version: upstreamPart(each) })))?.version ?? null;
    let problem: string | null = null;
    const upstream = await upstreamRelease(fetching, read).catch((error: unknown) => {
      problem = explain(error)?.message ?? null;
      return problem === null ? Promise.reject(error) : undefined;
    });
    const outdated = [debian, upstream?.version].some((other) => other && compareVersions(other, version) > 0);
    return {
      read,
      upstream,
      freshness: { name, version, debian, upstream: upstream?.version ?? null, problem, outdated },
    };
  });
  saveFreshness(
    fetching.root,
    checked.map(({ freshness }) => freshness),
  );
  return checked;
}
