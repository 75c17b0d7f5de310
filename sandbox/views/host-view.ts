/** --host: the host's own files, with the packages' beneath them. docs/run.md gives the rules. */
import { sortedUnique, toBytes } from '../../base/text/text';
import { COMMANDS_FOLDER } from '../../fuse/view-path';
import type { Derived } from '../../store/derived';
import { MERGED } from '../../store/layout';
import type { Manifest } from '../../store/manifest';
import { entriesOf, kindAt, realPathOf } from '../host-files';
import { authorities, liveFiles } from './identity';
import type { Layout, LayoutInput } from './layout';
import { Merger } from './merge';
import { isReplaced } from './replaced';
import { HOST, OLD, type Staging } from './staging';

/** Where a program keeps the data and helpers that go with its version. */
const PRIVATE_FOLDERS = ['/usr', '/usr/local'].flatMap((top) => [`${top}/share`, `${top}/libexec`, `${top}/lib`]);
/** The host's scripts still start the host's interpreter by its path, so its library must stay. The package's finds its own. */
const INTERPRETER = /^(perl|python|ruby)[\d.]*$/;

export interface HostInput extends LayoutInput {
  /** The commands that were asked for. */
  commands: string[];
  /** Folders that show the packages' files first. */
  preferred: string[];
  /** A folder of shims, which the real commands cover. */
  shims: string | undefined;
}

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

/** The host's bison is hidden by the package's, so /usr/share/bison should be the package's too; as are git-core and cmake-3.25. */
function privateFolders(merger: Merger, commands: string[]): string[] {
  const names = new Set(commands.filter((command) => !INTERPRETER.test(command)));
  const isOwn = (name: string): boolean => names.has(name) || names.has(name.replace(/-(core|\d[\d.]*)$/, ''));
  return PRIVATE_FOLDERS.flatMap((folder) =>
    [...merger.entries(`system${folder}`).keys()].filter(isOwn).map((name) => `${folder}/${name}`),
  );
}

/** A host that has packages at /ro needs them for its own programs. */
function stageRo(staging: Staging, merger: Merger): void {
  staging.bindFolder(`${staging.view}/ro`, '/ro');
  if (entriesOf('/ro')?.size) merger.overlayUnder('/ro', 'ro');
}

export function hostLayout({ grafts, tables, commands, preferred, shims }: HostInput): Layout {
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
    stage(staging, served, withOverlays): void {
      const merger = new Merger(staging, served, withOverlays);
      staging.copyHost((path) => path !== '/ro', lacking);
      for (const name of MERGED) if (!kindAt(`/${name}`)) staging.link(`usr/${name}`, `/${name}`);
      stageRo(staging, merger);
      staging.cover(OLD, HOST);
      const usr = realPathOf('/usr');
      if (usr) merger.merge(usr, 'system/usr', { keepsSubfolders: true });
      else staging.bindFolder(`${staging.view}/system/usr`, '/usr');
      merger.mergeWhereNeeded('/etc', 'system/etc', { links: Object.fromEntries(live), keepsSubfolders: true });
      for (const path of lacking) staging.graft(path, served);
      const first = sortedUnique([...privateFolders(merger, commands), ...preferred]);
      const isShared = (path: string): boolean =>
        realPathOf(path) === path && kindAt(path) === 'folder' && kindAt(`${served}/system${path}`) === 'folder';
      for (const path of first.filter(isShared)) merger.merge(path, `system${path}`, { packagesFirst: true });
      for (const path of grafts.filter((each) => isVendors(each) && !first.includes(each) && isShared(each)))
        merger.mergeWhereNeeded(path, `system${path}`);
      for (const [path, content] of Object.entries(tables)) staging.coverWithText(content, realPathOf(path) ?? path);
      if (shims) staging.cover(`${staging.view}/ro/${COMMANDS_FOLDER}`, shims);
    },
  };
}
