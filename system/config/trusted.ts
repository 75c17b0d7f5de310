/** Checks the files that a project's file, or a system.toml, brings with it. */
import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { examine, requireTrusted, type TrustOptions } from '../../base/fs/trust';
import { hiddenUid, trustedUsers } from '../../base/process/users';
import { pathOf, type Source } from '../../store/generations';
import { type Lock, lockPathOf } from '../lock/lock';
import { readLock } from '../lock/lockfile';

/** Whoever names another user's file on the command line trusts that user with what belongs to it. */
function trustFor(configPath: string): TrustOptions {
  const users = trustedUsers();
  const owner = ignoring(UNREACHABLE, () => statSync(configPath).uid);
  if (owner === undefined || users.includes(owner)) return { users };
  return owner === hiddenUid() ? { users, acceptsHidden: true } : { users: [...users, owner] };
}

/** Throws if another user could have written the lock. */
export function readLockOf(configPath: string): Lock | undefined {
  const path = lockPathOf(configPath);
  return requireTrusted(path, trustFor(configPath)) ? readLock(path) : undefined;
}

/** For commands that can do without the lock. With a `doubt`, it has not been read. */
export function findLockOf(configPath: string): { lock: Lock | undefined; doubt: string | undefined } {
  const path = lockPathOf(configPath);
  const { exists, doubt } = examine(path, trustFor(configPath));
  return { lock: exists && !doubt ? readLock(path) : undefined, doubt };
}

function requireTrustedTree(path: string, options: TrustOptions): void {
  if (!requireTrusted(path, options)) return;
  for (const entry of ignoring(UNREACHABLE, () => readdirSync(path, { withFileTypes: true })) ?? [])
    (entry.isDirectory() ? requireTrustedTree : requireTrusted)(join(path, entry.name), options);
}

/** The .deb files, sources files, recipes and prebuilt programs that are about to be read for the file at `configPath`. */
export function requireTrustedSources(configPath: string, items: { source?: Source | undefined }[]): void {
  for (const { source } of items) {
    const paths = [pathOf(source), source?.kind === 'debian' ? source.sources : undefined];
    for (const path of paths) if (path) requireTrustedTree(path, trustFor(configPath));
  }
}
