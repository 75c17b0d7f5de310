/** The items of the list `prebuilt`: a URL or a path, alone or in a table. docs/locks.md describes them. */
import { resolve } from 'node:path';
import { RopkgError } from '../../base/errors';
import * as z from '../../base/zod';
import type { PrebuiltSource, Suite } from '../../store/generations';
import { ARCH, NAME, VERSION } from '../../store/names';
import { isUrl } from './words';

const VARIABLE = /\$\{([^}]*)\}/g;

const text = z.string().check(z.trim(), z.minLength(1));

const tableSchema = z.strictObject({
  from: text,
  name: z.optional(text.check(z.regex(NAME, 'is not a package name'))),
  version: z.optional(text.check(z.regex(VERSION, 'is not a version'))),
  commands: z.optional(z.array(text).check(z.minLength(1))),
  arch: z.optional(z.record(z.string().check(z.regex(ARCH)), text)),
});

export const prebuiltListSchema = z.array(z.union([text, tableSchema]));

export type PrebuiltItem = z.infer<typeof tableSchema>;

/** What `add` may say of a URL or a path with flags. */
export type PrebuiltOptions = { name?: string | undefined; version?: string | undefined };

/** The URL of the file for one architecture. */
export function expandUrl(url: string, source: Pick<PrebuiltSource, 'version' | 'arch'>, arch: string): string {
  return url.replace(VARIABLE, (whole, name) => {
    if (name === 'arch') return source.arch?.[arch] ?? arch;
    if (name === 'version' && source.version) return source.version;
    const [problem, hint] =
      name === 'version'
        ? ['no version is given', 'give one: --version on the command line, or `version` in the file.']
        : ['there is no such variable', `a URL may hold $\{version} and $\{arch}.`];
    throw new RopkgError('usage', `${url} holds ${whole}, and ${problem}`, { hint });
  });
}

function checkUrl(item: PrebuiltItem): void {
  const expanded = expandUrl(item.from, item, 'amd64');
  if (!/^https?:/i.test(expanded) || !URL.canParse(expanded))
    throw new RopkgError('usage', `${item.from} is not an http or https URL`);
  const { username, password, pathname } = new URL(expanded);
  if (username || password) {
    throw new RopkgError('usage', `${item.from} holds a login, which would be written into the file and its lock`, {
      hint: 'download the file, and add it by its path.',
    });
  }
  if (/\.[du]?deb$/.test(pathname)) {
    throw new RopkgError('usage', `${item.from} is a .deb file, and those are taken only by path`, {
      hint: 'download the file, and add it by its path.',
    });
  }
}

/** A path is relative to `folder`. `suite` is where the package's libraries come from. */
export function prebuiltSource(item: PrebuiltItem, suite: Suite | undefined, folder: string): PrebuiltSource {
  const { from, name, version, commands, arch } = item;
  if (arch && !(isUrl(from) && from.includes(`$\{arch}`)))
    throw new RopkgError('usage', `${from} is no URL with $\{arch}, so \`arch\` would have no effect`);
  if (!isUrl(from)) return { kind: 'prebuilt', path: resolve(folder, from), name, version, commands, suite };
  checkUrl(item);
  return { kind: 'prebuilt', url: from, name, version, commands, arch, suite };
}
