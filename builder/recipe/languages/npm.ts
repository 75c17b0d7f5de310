/** Node's packages, from package-lock.json. They are unpacked on the host, and their scripts run in the build. */
import { join } from 'node:path';
import { RopkgError } from '../../../base/errors';
import { removeTree, writeAtomically } from '../../../base/fs/files';
import type { SourceFolder } from '../source/folder';
import { type Language, missingLock } from './language';

/** npm prefers the first. */
const LOCK_FILES = ['npm-shrinkwrap.json', 'package-lock.json'];

/** npm-ci(1) needs these as they were when the lock was made. None can name a program or an address. */
const LOCK_SETTINGS = [
  'force',
  'global-style',
  'install-links',
  'install-strategy',
  'legacy-bundling',
  'legacy-peer-deps',
  'prefer-dedupe',
  'strict-peer-deps',
];
const SETTING_LINE = /^[ \t]*([a-z-]+)[ \t]*(?:=[ \t]*["']?(\w*)["']?[ \t]*)?(?:[;#].*)?$/gm;

/** The text of an .npmrc with just those, from the project's own and from the recipe's `npm_config_` variables. */
export function lockSettings(source: SourceFolder, env: Record<string, string> = {}): string {
  const [beforeSections = ''] = source.read('.npmrc').split(/^\[/m, 1);
  const given = [...beforeSections.matchAll(SETTING_LINE)].map(([, key = '', value = 'true']) => ({ key, value }));
  for (const [name, value] of Object.entries(env)) {
    const key = /^npm_config_(\w+)$/i.exec(name)?.[1];
    if (key && /^\w+$/.test(value)) given.push({ key: key.toLowerCase().replaceAll('_', '-'), value });
  }
  const kept = given.filter(({ key }) => LOCK_SETTINGS.includes(key));
  return kept.map(({ key, value }) => `${key}=${value}\n`).join('');
}

interface Locked {
  version?: string;
  resolved?: string;
  integrity?: string;
  link?: boolean;
  inBundle?: boolean;
  bundled?: boolean;
  hasInstallScript?: boolean;
  dev?: boolean;
  dependencies?: Record<string, Locked | string>;
}

const lockFileOf = (source: SourceFolder): string | undefined => LOCK_FILES.find((file) => source.has(file));

/** By the folder that each goes into. The first format of the file nests them. */
export function lockedPackages(source: SourceFolder): [string, Locked][] {
  const lock = source.json(lockFileOf(source) ?? '') as Locked & { packages?: Record<string, Locked> };
  const nested = ({ dependencies = {} }: Locked): [string, Locked][] =>
    Object.entries(dependencies).flatMap(([name, each]): [string, Locked][] =>
      typeof each === 'object' && each ? [[`node_modules/${name}`, each], ...nested(each)] : [],
    );
  return (lock.packages ? Object.entries(lock.packages) : nested(lock)).filter(
    ([path, each]) => each && path.includes('node_modules/'),
  );
}

function checkLocked(
  file: string,
  [path, { version, resolved = version ?? '', integrity, link, inBundle, bundled }]: [string, Locked],
): void {
  const name = path.replace(/.*node_modules\//, '');
  // npm builds a package from git as it fetches it, which would run its code outside the sandbox.
  if (/^(git\b|github:|gitlab:|bitbucket:)/.test(resolved))
    throw new RopkgError('invalid', `${file} takes ${name} from git`, {
      hint: 'lock a published version of it, or a tar file.',
    });
  if (path.split('/').includes('..'))
    throw new RopkgError('invalid', `${file} has the path ${path}, outside the source`);
  if (!integrity && !link && !inBundle && !bundled && !resolved.startsWith('file:'))
    throw new RopkgError('invalid', `${file} has no hash for ${name}`, {
      hint: 'delete it and node_modules, and run `npm install`.',
    });
}

/** Whether it has dependencies that it neither locks nor brings. */
export function lacksLock(source: SourceFolder, withTools = false): boolean {
  const { dependencies, devDependencies } = source.json('package.json');
  const names = Object.keys({ ...Object(dependencies), ...(withTools && Object(devDependencies)) });
  return !lockFileOf(source) && names.some((name) => !source.has(`node_modules/${name}/package.json`));
}

function readLock(source: SourceFolder, env: Record<string, string>): string | undefined {
  const file = lockFileOf(source);
  if (lacksLock(source)) throw missingLock('package-lock.json', 'npm install --package-lock-only');
  if (!file) return undefined;
  const packages = lockedPackages(source);
  for (const each of packages) checkLocked(file, each);
  return packages.length > 0 ? JSON.stringify(packages) + lockSettings(source, env) : undefined;
}

export const NPM: Language = {
  tool: 'npm',
  fetchHint: 'npm reads your ~/.npmrc, and the lock file must agree with package.json.',
  readLock,
  async fetch({ source, env, run }): ReturnType<Language['fetch']> {
    const npmrc = lockSettings(source, env);
    // A project's other settings can name programs to run, and its links could lead npm's writes anywhere.
    removeTree(join(source.path, '.npmrc'));
    for (const path of source.links()) removeTree(join(source.path, path));
    writeAtomically(join(source.path, '.npmrc'), npmrc);
    const { devDependencies, scripts: _, ...manifest } = source.json('package.json');
    const locked = lockedPackages(source);
    const hasTools =
      Object.keys(Object(devDependencies)).every((name) => locked.some(([path]) => path === `node_modules/${name}`)) ||
      locked.some(([, { dev }]) => dev && !manifest.workspaces);
    writeAtomically(
      join(source.path, 'package.json'),
      JSON.stringify({ ...manifest, ...(hasTools && { devDependencies }) }),
    );
    const settings = [
      '--ignore-scripts',
      '--no-audit',
      '--no-fund',
      '--no-update-notifier',
      '--bin-links',
      '--include=dev',
      '--include=optional',
      '--include=peer',
    ];
    await run(['npm', 'ci', '--prefix', source.path, ...settings], source.path);
    const tops = locked.map(([path]) => `${path.slice(0, path.indexOf('node_modules/'))}node_modules/`);
    const folders = [...new Set(tops)];
    return {
      folder: source.path,
      keeps: (path) => folders.some((top) => top.startsWith(`${path}/`) || path.startsWith(top)),
    };
  },
};
