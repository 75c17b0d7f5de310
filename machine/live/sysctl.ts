/** Gives a kernel setting its first value back when no file in sysctl.d sets it any more. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { explain } from '../../base/errors';
import { listIfPresent, readIfPresent } from '../../base/fs/files';
import { runFile } from './booted';

const FOLDERS = ['/usr/lib/sysctl.d', '/etc/sysctl.d'];
const attempt = <Result>(step: () => Result): Result | undefined => {
  try {
    return step();
  } catch (error) {
    if (!explain(error)) throw error;
    return undefined;
  }
};

/** The paths below /proc/sys that the files set. */
export function sysctlKeys(texts: string[]): string[] {
  const keys = texts.flatMap((text) => [...text.matchAll(/^[ \t]*-?([\w./-]+)[ \t]*=/gm)].map(([, key = '']) => key));
  // If the first separator is a dot, dots and slashes change places.
  const toPath = (key: string): string =>
    /^[^./]*\./.test(key) ? key.replace(/[./]/g, (each) => (each === '.' ? '/' : '.')) : key;
  return [...new Set(keys.map(toPath))].filter((path) => !path.includes('..'));
}

export function configuredKeys(): string[] {
  const paths = FOLDERS.flatMap((folder) =>
    listIfPresent(folder).flatMap((name) => (name.endsWith('.conf') ? join(folder, name) : [])),
  );
  return sysctlKeys(paths.map((path) => attempt(() => readIfPresent(path)) ?? ''));
}

/** Notes the kernel's own values of these keys, before they are first set, and restores those of all other keys. */
export function takeOverKeys(keys: string[]): void {
  const file = runFile('sysctl.json');
  const original = new Map<string, string>(Object.entries(JSON.parse(readIfPresent(file) ?? '{}')));
  for (const [key, value] of original) {
    if (keys.includes(key)) continue;
    attempt(() => writeFileSync(`/proc/sys/${key}`, value));
    original.delete(key);
  }
  for (const key of keys.filter((each) => !original.has(each))) {
    const value = attempt(() => readIfPresent(`/proc/sys/${key}`));
    if (value !== undefined) original.set(key, value);
  }
  writeFileSync(file, JSON.stringify(Object.fromEntries(original)), { mode: 0o600 });
}
