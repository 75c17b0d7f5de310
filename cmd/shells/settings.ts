/** The code that `ropkg env` prints for a root. */
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import type { Root } from '../../store/root';
import { installedFolder } from '../../system/profile/places';
import { SCRIPTS } from '../completion/scripts';
import { dialectOf, type Shell } from './choose';
import { FISH, POSIX } from './dialect';
import { rehashHook } from './rehash';

/** A variable that lists folders, and a profile's entry in it. */
export interface SearchPath {
  name: string;
  entry: string;
  /** What it means while it is not set. To man, an empty entry stands for its own list. */
  fallback: string;
}

export const DEFAULT_PATH = '/usr/local/bin:/usr/bin:/bin';

function commandPath(entry: string): SearchPath {
  return { name: 'PATH', entry, fallback: DEFAULT_PATH };
}

/** bash-completion, fontconfig and desktops all look in XDG_DATA_DIRS. */
export function searchPaths(profile: string, bin: string = join(profile, 'bin')): SearchPath[] {
  return [
    commandPath(bin),
    { name: 'MANPATH', entry: join(profile, 'share/man'), fallback: '' },
    { name: 'XDG_DATA_DIRS', entry: join(profile, 'share'), fallback: '/usr/local/share:/usr/share' },
  ];
}

export function requireListable(root: Root): void {
  if (!root.path.includes(':')) return;
  throw new RopkgError('invalid', `cannot put ${root.path} on PATH: it has a colon, which separates PATH's entries`, {
    hint: 'name the root by a symlink without one.',
  });
}

/** For a profile's `share`. zsh's compinit, if it runs later, finds only files. */
export const OWN_FILES: Record<string, string> = { 'zsh/site-functions/_ropkg': SCRIPTS.get('zsh') as string };

function zshCompletions(share: string | undefined): string {
  const folders = share ? ['site-functions', 'vendor-completions'].map((name) => join(share, 'zsh', name)) : [];
  return `() {
  emulate -L zsh
  local folder file line
  for folder; do
    (( \${fpath[(Ie)$folder]} )) || fpath=($folder $fpath)
    (( $+functions[compdef] )) || continue
    for file in $folder/_*(N.); do
      read -r line <$file
      if [[ $line == '#compdef '* ]]; then autoload -Uz \${file:t}; compdef \${file:t} \${=line#* }; fi
    done
  done
} ${folders.map(POSIX.quote).join(' ')}
if (( $+functions[compdef] )); then
${SCRIPTS.get('zsh')}fi`;
}

function fishCompletions(share: string | undefined): string[] {
  const folder = share && FISH.quote(join(share, 'fish/vendor_completions.d'));
  // After the user's own folder, and before those that describe the host's versions.
  const add = `contains -- ${folder} $fish_complete_path; or set -g fish_complete_path $fish_complete_path[1] ${folder} $fish_complete_path[2..]`;
  return [...(folder ? [add] : []), 'complete -c ropkg -e', SCRIPTS.get('fish') as string];
}

/** Without `places`, only ropkg's own completion. */
export function rootSettings(shell: Shell, places: { profile: string; bin: string } | undefined): string[] {
  // Each goes in front of those before it, so what npm and gem install does not hide a package's command.
  const paths = places
    ? [commandPath(join(installedFolder(places.profile), 'bin')), ...searchPaths(places.profile, places.bin)]
    : [];
  const share = places && join(places.profile, 'share');
  const completions = {
    bash: [SCRIPTS.get('bash') as string],
    zsh: [zshCompletions(share)],
    fish: fishCompletions(share),
    sh: [],
  };
  return [
    ...paths.map(({ name, entry, fallback }) => dialectOf(shell).prependOnce(name, entry, fallback)),
    ...completions[shell],
    ...(places ? rehashHook(shell, places.profile) : []),
  ];
}
