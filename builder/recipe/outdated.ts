/** Compares recipes with upstream's release pages and with Debian's versions. */
import { basename } from 'node:path';
import { explain } from '../../base/errors';
import type { Report } from '../../base/events';
import { mapParallel } from '../../base/parallel';
import { getBytes } from '../../mirror/transport';
import { type Freshness, saveFreshness } from '../../store/freshness';
import type { Root } from '../../store/root';
import { compareVersions } from '../../store/versions';
import { openHostIndex } from './fetch';
import { type Recipe, readRecipe } from './recipe';

const MAX_PAGE = 16 * 1024 * 1024;

const newest = (versions: string[]): string | undefined => versions.sort(compareVersions).at(-1);

/** Looks for names like that of the recipe's own download, and for tags, on the page that lists releases. */
async function upstreamVersion({ version, source }: Recipe): Promise<string | undefined> {
  const tags = /^(https:\/\/[^/]+\/[^/]+\/[^/]+)\/(?:archive|releases)\//.exec(source?.url ?? '')?.[1];
  const page = source?.releases ?? (tags ? `${tags}/tags` : source?.url && new URL('.', source.url).href);
  if (!page || !URL.canParse(page) || !page.startsWith('http')) return undefined;
  const text = (await getBytes({ url: new URL(page), start: 0, limit: MAX_PAGE })).toString();
  const file = basename(source?.url ?? '');
  const before = file.includes(version)
    ? file.slice(0, file.indexOf(version)).replace(/\W/g, '\\$&')
    : '[\\w.-]*?[-_v]';
  // Only digits and dots, which leaves out release candidates.
  return newest(
    [...text.matchAll(new RegExp(`(?<![\\w.-])${before}(\\d+(?:\\.\\d+)*)\\.(?:tar|t[bgx]z|zip)`, 'g'))].map(
      (match) => match[1] as string,
    ),
  );
}

function upstreamPart(debianVersion: string): string {
  return debianVersion
    .replace(/^\d+:/, '')
    .replace(/-[^-]*$/, '')
    .replace(/[+~.](dfsg|ds|repack).*/, '');
}

export async function checkFreshness(root: Root, folders: string[], report: Report): Promise<Freshness[]> {
  const recipes = folders.map((folder) => readRecipe(folder).recipe);
  const aptIndex = await openHostIndex(root, report);
  try {
    const rows = await mapParallel(recipes, 8, async (recipe): Promise<Freshness> => {
      const { name, version, source } = recipe;
      const debian = newest(aptIndex.versionsOfSource(source?.debian ?? name).map(upstreamPart)) ?? null;
      const looked = await upstreamVersion(recipe).then(
        (found) => ({ upstream: found ?? null, problem: null }),
        (error: unknown) => {
          if (!explain(error)) throw error;
          return { upstream: null, problem: explain(error)?.message ?? null };
        },
      );
      return {
        name,
        version,
        debian,
        ...looked,
        outdated: [debian, looked.upstream].some((other) => other !== null && compareVersions(other, version) > 0),
      };
    });
    saveFreshness(root, rows);
    return rows;
  } finally {
    aptIndex.close();
  }
}
