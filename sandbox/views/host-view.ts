/** --host: the host's own files, together with the packages'. docs/run.md gives the rules. */
import { sortedUnique, toBytes } from '../../base/text/text';
import type { Derived } from '../../store/derived';
import { MERGED } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { contentOf, entriesOf, kindAt, realPathOf } from '../host-files';
import { readHostPrograms } from '../worlds/host-commands';
import { isSharedFolder } from '../worlds/own-folders';
import { stageWorlds, type WorldsInput } from '../worlds/worlds';
import { authorities, liveFiles } from './identity';
import type { Layout, LayoutInput, WaysIn } from './layout';
import { Merger } from './merge';
import { isReplaced } from './replaced';
import { HOST, NEW, OLD, type Staging } from './staging';

const SSH_SETTINGS = '/etc/ssh/ssh_config.d';

const isVendors = (path: string): boolean => path.startsWith('/opt/');

/** What the commands that were asked for need in their own version: their folders in /opt, and their generators'. */
export function preferredFolders(manifests: Manifest[], { made }: Derived, commands: string[]): string[] {
  const asked = new Set(commands);
  const owners = manifests.filter((manifest) => manifest.commands.some((command) => asked.has(command)));
  const used = made.filter(({ inputs }) => owners.some(({ fullName }) => inputs.includes(fullName)));
  return sortedUnique([
    ...owners.flatMap(({ grafts }) => grafts.map((graft) => `/${toBytes(graft)}`)).filter(isVendors),
    ...used.flatMap(({ folders }) => folders),
  ]);
}

/** A host that has packages at /ro needs them for its own programs. */
function stageRo(staging: Staging, merger: Merger): void {
  staging.bindFolder(`${staging.view}/ro`, '/ro');
  if (entriesOf('/ro')?.size) merger.overlayUnder('/ro', 'ro');
}

/** ssh refuses these files unless they are root's or the user's, and root's seem to be nobody's. A package's ssh gets copies. */
function stageSshSettings(staging: Staging): void {
  if (process.geteuid?.() === 0 || realPathOf(SSH_SETTINGS) !== SSH_SETTINGS) return;
  const names = [...staging.listHost(SSH_SETTINGS).keys()];
  staging.tmpfs(SSH_SETTINGS);
  for (const path of names.map((name) => `${SSH_SETTINGS}/${name}`)) {
    const text = kindAt(realPathOf(path) ?? path) === 'other' ? contentOf(path) : undefined;
    staging.restOn(path);
    if (text !== undefined) staging.steps.push(['file', NEW + path, text.replaceAll('\0', '')]);
  }
}

export function hostLayout(input: LayoutInput & Omit<WorldsInput, 'hostPrograms'>): Layout {
  const { grafts, tables, preferred } = input;
  const hostPrograms = readHostPrograms();
  const lacking = sortedUnique([...grafts, ...preferred]).filter((path) => !isReplaced(path) && !kindAt(path));
  const live = Object.entries(liveFiles()).filter(([path]) => !(path in tables));
  const trust = Object.entries(authorities()).filter(([path]) => !kindAt(path));
  return {
    additions: {
      files: [],
      folders: ['/usr/bin', '/etc'],
      fallbacks: Object.fromEntries(trust),
      host: true,
    },
    hidden: [],
    keepsCwd: false,
    stage(staging, served, withOverlays): WaysIn {
      const merger = new Merger(staging, served, withOverlays);
      staging.copyHost((path) => path !== '/ro' && path !== '/usr', lacking);
      for (const name of MERGED) if (!kindAt(`/${name}`)) staging.link(`usr/${name}`, `/${name}`);
      stageRo(staging, merger);
      staging.cover(OLD, HOST);
      staging.folder('/usr');
      const waysIn = stageWorlds(staging, merger, served, { ...input, hostPrograms });
      merger.mergeWhereNeeded('/etc', 'system/etc', { links: Object.fromEntries(live), keepsSubfolders: true });
      for (const path of lacking) staging.graft(path, served);
      const isShared = (path: string): boolean => !path.startsWith('/usr/') && isSharedFolder(served, path);
      for (const path of preferred.filter(isShared)) merger.merge(path, `system${path}`, { packagesFirst: true });
      for (const path of grafts.filter((each) => isVendors(each) && !preferred.includes(each) && isShared(each)))
        merger.mergeWhereNeeded(path, `system${path}`);
      for (const [path, content] of Object.entries(tables)) staging.coverWithText(content, realPathOf(path) ?? path);
      if (input.commands.includes('ssh')) stageSshSettings(staging);
      return waysIn;
    },
  };
}
