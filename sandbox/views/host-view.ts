/** --host: the host's own files, with the packages' beneath them. docs/run.md gives the rules. */
import { COMMANDS_FOLDER } from '../../fuse/view-path';
import { MERGED } from '../../store/layout';
import { entriesOf, kindAt, realPathOf } from '../host-files';
import { authorities, liveFiles } from './identity';
import type { Layout, LayoutInput } from './layout';
import { Merger } from './merge';
import { HOST, OLD, type Staging } from './staging';

/** Where a program keeps the data and helpers that go with its version. */
const PRIVATE_FOLDERS = ['/usr/share', '/usr/libexec', '/usr/lib'];
/** The host's scripts still start the host's interpreter by its path, so its library must stay. The package's finds its own. */
const INTERPRETER = /^(perl|python|ruby)[\d.]*$/;

export interface HostInput extends LayoutInput {
  /** The commands that were asked for. */
  commands: string[];
  /** A folder of shims, which the real commands cover. */
  shims: string | undefined;
}

/** The host's bison is hidden by the package's, so /usr/share/bison should be the package's too; as are git-core and cmake-3.25. */
function mergePrivateFolders(merger: Merger, commands: string[]): void {
  const names = new Set(commands.filter((command) => !INTERPRETER.test(command)));
  for (const folder of PRIVATE_FOLDERS) {
    for (const [name, kind] of merger.entries(`system${folder}`)) {
      const path = `${folder}/${name}`;
      const isOwn = kind === 'folder' && (names.has(name) || names.has(name.replace(/-(core|\d[\d.]*)$/, '')));
      if (isOwn && realPathOf(path) === path && kindAt(path) === 'folder')
        merger.merge(path, `system${path}`, { packagesFirst: true });
    }
  }
}

/** A host that has packages at /ro needs them for its own programs. */
function stageRo(staging: Staging, merger: Merger): void {
  staging.bindFolder(`${staging.view}/ro`, '/ro');
  if (entriesOf('/ro')?.size) merger.overlayUnder('/ro', 'ro');
}

export function hostLayout({ grafts, tables, commands, shims }: HostInput): Layout {
  const lacking = grafts.filter((path) => !kindAt(path));
  const live = Object.entries(liveFiles()).filter(([path]) => !(path in tables));
  const trust = Object.entries(authorities()).filter(([path]) => !kindAt(path));
  return {
    additions: {
      files: [],
      folders: ['/usr/bin', '/etc', ...lacking],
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
      mergePrivateFolders(merger, commands);
      merger.mergeWhereNeeded('/etc', 'system/etc', { links: Object.fromEntries(live), keepsSubfolders: true });
      for (const path of lacking) staging.bindFolder(`${staging.view}/system${path}`, path);
      for (const [path, content] of Object.entries(tables)) staging.coverWithText(content, realPathOf(path) ?? path);
      if (shims) staging.cover(`${staging.view}/ro/${COMMANDS_FOLDER}`, shims);
    },
  };
}
