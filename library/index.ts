/** Implements api.d.ts, which is all that other programs may rely on. */
import { explain, RopkgError } from '../base/errors';
import { silent } from '../base/events';
import { reportLockWaits } from '../base/fs/locks';
import { SYSTEM_HOOKS } from '../machine/live/switched';
import type { RepositorySpec } from '../mirror/client/repository';
import { readKeyArgument } from '../mirror/format/minisign';
import { checkToken } from '../mirror/transport/tokens';
import { currentGeneration } from '../store/generations';
import { Root } from '../store/root';
import type { Context, Effects } from '../system/context';
import { install } from '../system/operations/install';
import { remove } from '../system/operations/remove';
import { rollback } from '../system/operations/rollback';
import type { Outcome } from '../system/operations/transaction';
import { difference } from '../system/query/difference';
import type { Change, ChangeOptions, Repository, Store, StoreOptions } from './api';
import { automation } from './automation';
import { mountInChild } from './mount';
import { checkNames, toDifference, toPackage } from './values';

export { RopkgError };

function toSpec(repository: Repository): RepositorySpec {
  const { url, token, key, allowUnsigned } = repository as Repository & { key?: string; allowUnsigned?: boolean };
  if (!key === !allowUnsigned) throw new RopkgError('usage', 'a repository needs either its key or allowUnsigned');
  return { urls: [url], key: key && readKeyArgument(key), token: token && checkToken(token) };
}

export function openStore({ root: path, onProgress: report = silent }: StoreOptions = {}): Store {
  if (path === '') throw new RopkgError('usage', 'the root is empty');
  const root = Root.choose(path);
  const change = async ({ dryRun }: ChangeOptions, act: (context: Context) => Promise<Outcome>): Promise<Change> => {
    reportLockWaits(report);
    try {
      let effects: Effects | undefined;
      const afterSwitch: Context['afterSwitch'] = async (...given) => {
        effects = await SYSTEM_HOOKS.afterSwitch(...given);
        return effects;
      };
      const { before, after } = await act({ root, report, dryRun, ...SYSTEM_HOOKS, afterSwitch });
      return { generation: after.number, ...effects, ...toDifference(difference(before, after)) };
    } catch (error) {
      throw explain(error) ?? error;
    }
  };
  return {
    ...automation(root, report),
    root: root.path,
    list: () => currentGeneration(root).packages.map(toPackage),
    install: (names, options = {}) =>
      change(options, (context) =>
        install(context, checkNames(names), options.repository && toSpec(options.repository)),
      ),
    remove: (names, options = {}) => change(options, (context) => remove(context, checkNames(names))),
    rollback: (generation, options = {}) => change(options, (context) => rollback(context, generation)),
    mount: (directory) => mountInChild(root, directory ?? root.mountPoint, report),
  };
}
