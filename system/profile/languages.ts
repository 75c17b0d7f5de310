/** What a profile has for interpreters, so that the scripts and venvs that name them start from the prompt. */
import { existsSync } from 'node:fs';
import { join } from 'node:path';
import { isWritable, makeFolder, writeAtomically } from '../../base/fs/files';
import { toBytes } from '../../base/text/text';
import type { Manifest } from '../../store/manifest';
import type { Root } from '../../store/root';
import { keepShims } from './kept';
import { languageSettings, npmFile, PYTHON_FILE, RUBY_FILE } from './language-settings';
import { type Commands, installedFolder, keptFolder, profilePath } from './places';

/** In a profile. */
const SETTINGS_FOLDER = 'settings';
/** Their paths are written into scripts. Node's scripts look for it in PATH. */
const INTERPRETER = /^(python|ruby)[\d.]*$/;
const INSTALLERS = ['gem', 'npm'];
const PYTHON_VERSION = /^python3\.\d\d$/;

function hasInstaller(commands: Commands): boolean {
  return Object.values(commands).some((names) => names.some((name) => INSTALLERS.includes(name)));
}

export function writeLanguages(root: Root, slot: string, commands: Commands, projectFile: string | undefined): void {
  const profile = profilePath(root, projectFile);
  const interpreters = Object.values(commands).flatMap((names) => names.filter((name) => INTERPRETER.test(name)));
  if (interpreters.length > 0 || existsSync(keptFolder(profile))) keepShims(root, slot, interpreters, projectFile);
  const installed = installedFolder(profile);
  if (hasInstaller(commands)) for (const name of ['bin', 'lib']) makeFolder(join(installed, name));
  else if (interpreters.length === 0) return;
  const folder = makeFolder(join(slot, SETTINGS_FOLDER));
  for (const [name, text] of Object.entries(languageSettings(join(profile, 'bin'), installed)))
    writeAtomically(join(folder, name), text);
}

/** Where a command's language reads its defaults, below the package's prefix, and the file of settings that belongs there. */
function placeOfSettings(
  command: string,
  isPrebuilt: boolean,
  isShared: boolean,
): { path: string; file: string } | undefined {
  if (PYTHON_VERSION.test(command)) return { path: `lib/${command}/sitecustomize.py`, file: PYTHON_FILE };
  if (command === 'ruby') return { path: 'lib/ruby/vendor_ruby/rubygems/defaults/ruby.rb', file: RUBY_FILE };
  if (command !== 'npm') return undefined;
  const path = isPrebuilt ? 'lib/node_modules/npm/npmrc' : 'share/nodejs/npm/npmrc';
  return { path, file: npmFile({ isDebians: !isPrebuilt, isShared }) };
}

/** The symlinks that a view of these packages gets, as byte strings: targets by path. */
export function settingsLinks(profile: string, manifests: Manifest[]): Record<string, string> {
  const links: Record<string, string> = {};
  const folder = join(profile, SETTINGS_FOLDER);
  if (!existsSync(folder)) return links;
  const isShared = !isWritable(installedFolder(profile));
  for (const { name, fullName, commands, upstream } of manifests) {
    // A prebuilt tree also runs from its image's own folder, which is the prefix that it was given.
    const prefixes = upstream ? [`/usr/opt/${name}`, `/ro/${fullName}/out/opt/${name}`] : ['/usr'];
    const places = commands.flatMap((command) => placeOfSettings(command, upstream !== undefined, isShared) ?? []);
    for (const { path, file } of places)
      for (const prefix of prefixes) links[`${prefix}/${path}`] = toBytes(join(folder, file));
  }
  return links;
}
