/** Notices that a source calls itself something else than it did. */
import { join } from 'node:path';
import { listIfPresent, readIfPresent } from '../../base/fs/files';
import { parseFields } from '../deb/control';

/** The fields that pins and priorities rest on, but for Version, which changes at every point release. */
const FIELDS = ['Origin', 'Label', 'Suite', 'Codename', 'NotAutomatic', 'ButAutomaticUpgrades'];

/** The fields of each Release file, by apt's name for its source. */
export type Releases = Map<string, Map<string, string>>;

export function readReleases(lists: string): Releases {
  const releases: Releases = new Map();
  for (const name of listIfPresent(lists)) {
    const source = /^(.+)_(In)?Release$/.exec(name)?.[1];
    if (source) releases.set(source, parseFields(readIfPresent(join(lists, name)) ?? ''));
  }
  return releases;
}

/** A sentence for each source that has changed. */
export function describeChanges(before: Releases, after: Releases): string[] {
  return [...after].flatMap(([source, fields]) => {
    const earlier = before.get(source) ?? fields;
    const changes = FIELDS.flatMap((field) => {
      const [from, to] = [earlier, fields].map((each) => JSON.stringify(each.get(field.toLowerCase()) ?? ''));
      return from === to ? [] : `its ${field} from ${from} to ${to}`;
    });
    const address = source.replaceAll('_', '/').replaceAll('%5f', '_').replace(/\/\.$/, '');
    return changes.length > 0 ? `the apt source ${address} changed ${changes.join(' and ')}` : [];
  });
}
