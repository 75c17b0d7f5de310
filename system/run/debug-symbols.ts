/** Brings debug symbols and sources into a sandbox that has a debugger. */

import { explain } from '../../base/errors';
import { DEBUG_SECTIONS, debugIdentity } from '../../mirror/client/distri-debug';
import { findLazyRecord } from '../../mirror/client/lazy-records';
import type { RepositorySpec } from '../../mirror/client/repository';
import { fuseObstacle } from '../../sandbox/fuse-support';
import { findStored } from '../../store/catalog';
import { notifyDaemons } from '../../store/daemons';
import type { Generation } from '../../store/generations';
import type { Pins } from '../../store/locking';
import type { Manifest } from '../../store/manifest';
import { HOST_ARCH, parseQuery, type Query } from '../../store/names';
import { findWholeManifest } from '../../store/packages';
import { readConfigIfPresent } from '../config/config';
import type { Context } from '../context';
import { withRemembered } from '../lock/restore';
import { importRequirements } from '../resolve/from-debian';
import { RepositorySet } from '../resolve/repositories';
import { obtainLazily } from './on-demand';

/** The names under which Debian has a package's symbols. */
function debianNames({ name, version }: Manifest): Query[] {
  return ['dbgsym', 'dbg'].map((suffix) => parseQuery(`${name}-${suffix}=${version}`));
}

async function fromDebian(context: Context, generation: Generation, wanted: Query[], pins: Pins): Promise<string[]> {
  const sources = generation.requests.flatMap(({ source }) => (source.kind === 'debian' ? source : []));
  const distinct = new Map(sources.map((source) => [JSON.stringify([source.sources, source.suite]), source]));
  const found: string[] = [];
  for (const { sources: file, suite } of wanted.length > 0 ? distinct.values() : []) {
    const requirements = wanted.map(({ text }) => ({
      query: text,
      source: { kind: 'debian' as const, sources: file, suite },
    }));
    found.push(
      ...(await importRequirements(context, requirements, pins, { optional: true })).requests.map(
        (request) => request.fullName,
      ),
    );
  }
  return found;
}

/** The full names of the debug images that can be had for these packages. Those in repositories are fetched lazily. */
export async function findDebugImages(
  context: Context,
  generation: Generation,
  debugged: Manifest[],
  pins: Pins,
  only: RepositorySpec | undefined,
): Promise<string[]> {
  const { root, report } = context;
  const own = debugged.flatMap((manifest) => manifest.debug ?? []);
  pins.add(own);
  const converted = debugged.flatMap((each) =>
    each.origin === 'distri' ? DEBUG_SECTIONS.map((section) => debugIdentity(each, section).fullName) : [],
  );
  const found = [...own, ...converted].filter((fullName) => findWholeManifest(root, fullName));
  const wanted = own.filter((fullName) => !found.includes(fullName)).map(parseQuery);
  for (const queries of debugged.filter(({ origin }) => origin === 'debian').map(debianNames)) {
    const [stored] = queries.flatMap((query) => findStored(root, query, HOST_ARCH));
    if (stored) found.push(stored.fullName);
    else wanted.push(...queries);
  }
  try {
    const repositories = new RepositorySet(
      context,
      only ? [only] : withRemembered(readConfigIfPresent(root.systemFile).repositories, generation.requests),
    );
    const distris = debugged.filter(({ origin }) => origin === 'distri');
    for (const repository of distris.length > 0 ? await repositories.open() : [])
      found.push(...((await repository.installDebugImages?.(distris, pins)) ?? []));
    const hits = await repositories.findAll(wanted);
    found.push(...(await obtainLazily(context, repositories, hits, pins)));
    found.push(
      ...(await fromDebian(
        context,
        generation,
        wanted.filter((query) => query.version && !hits.some((hit) => hit.query === query)),
        pins,
      )),
    );
  } catch (error) {
    const cause = explain(error);
    if (!cause) throw error;
    report({ type: 'warning', message: `going on without some debug symbols: ${cause.message}` });
    if (!(await fuseObstacle())) found.push(...own.filter((fullName) => findLazyRecord(root, fullName)));
  }
  await notifyDaemons(root, report);
  return found;
}
