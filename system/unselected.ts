import { notifyDaemons } from '../store/daemons';
import type { Pins } from '../store/locking';
import type { Query } from '../store/names';
import { readConfigIfPresent } from './config';
import type { Context } from './context';
import { RepositorySet } from './repositories';

/** Puts packages into the store for one `run`, and returns their full names. Undefined if the root has no repository. */
export async function fetchUnselected(context: Context, queries: Query[], pins: Pins): Promise<string[] | undefined> {
  const { repositories } = readConfigIfPresent(context.root.systemFile);
  if (repositories.length === 0) return undefined;
  const { requests } = await new RepositorySet(context, repositories).obtain(queries, pins);
  await notifyDaemons(context.root, context.report);
  return requests.map((request) => request.fullName);
}
