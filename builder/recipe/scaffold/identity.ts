/** Reads from a source what it is: its builder, name, version and summary. */
import { RopkgError } from '../../../base/errors';
import { NAME, VERSION } from '../../../store/names';
import type { Recipe } from '../recipe';
import type { SourceFolder } from '../source/folder';

/** The first file that a source has decides. A package.json often serves only a project's tools, so it is late. */
const BUILD_FILES: [string, Recipe['builder']][] = [
  ['Makefile.PL', 'perl'],
  ['Build.PL', 'perl'],
  ['PKG-INFO', 'python'],
  ['configure', 'autotools'],
  ['meson.build', 'meson'],
  ['CMakeLists.txt', 'cmake'],
  ['configure.ac', 'autotools'],
  ['configure.in', 'autotools'],
  ['go.mod', 'go'],
  ['go.work', 'go'],
  ['Cargo.toml', 'cargo'],
  ['setup.py', 'python'],
  ['pyproject.toml', 'python'],
  ['package.json', 'npm'],
  ['GNUmakefile', 'make'],
  ['Makefile', 'make'],
  ['makefile', 'make'],
];
const SUMMARIES: { file: string; pattern: RegExp }[] = [
  { file: 'PKG-INFO', pattern: /^Summary: (.+)/m },
  { file: 'META.json', pattern: /"abstract"\s*:\s*"([^"]+)"/ },
  { file: 'pyproject.toml', pattern: /^description\s*=\s*"([^"\n]+)"/m },
  { file: 'Cargo.toml', pattern: /^description\s*=\s*"+\s*([^"\n]+)/m },
  { file: 'package.json', pattern: /"description"\s*:\s*"([^"]+)"/ },
  ...['README.md', 'README'].map((file) => ({ file, pattern: /^\s*([A-Z][\w ,'()/+-]{15,100}?)(?:\.\s|\.?$)/m })),
];
const VERSIONS: { file: string; pattern: RegExp }[] = [
  { file: 'Cargo.toml', pattern: /^version\s*=\s*"([^"]+)"/m },
  { file: 'package.json', pattern: /"version"\s*:\s*"([^"]+)"/ },
  { file: 'pyproject.toml', pattern: /^version\s*=\s*"([^"]+)"/m },
  { file: 'meson.build', pattern: /\bproject\s*\([^)]*?\bversion\s*:\s*'([^']+)'/ },
  { file: 'CMakeLists.txt', pattern: /\bproject\s*\([^)]*?\bVERSION\s+([\d.]+)/i },
  { file: 'configure.ac', pattern: /AC_INIT\([^,]*,\s*\[?([\w.]+)[\],)]/ },
];

/** Some files are there for other reasons than to build the project. */
function decides(source: SourceFolder, file: string): boolean {
  const isPython = source.has('setup.py') || /^\[(build-system|project)\]/m.test(source.read('pyproject.toml'));
  const hasMakefile = ['GNUmakefile', 'Makefile', 'makefile'].some((each) => source.has(each));
  if (file === 'PKG-INFO' || file === 'pyproject.toml') return isPython;
  if (file === 'package.json') return !hasMakefile || /"(bin|main|exports)"\s*:/.test(source.read(file));
  // A script that is written by hand often only starts the real build system.
  if (file === 'configure')
    return /Autoconf/.test(source.read(file)) || !['meson.build', 'CMakeLists.txt'].some((each) => source.has(each));
  return true;
}

export function builderOf(source: SourceFolder): Recipe['builder'] | undefined {
  return BUILD_FILES.find(([file]) => source.has(file) && decides(source, file))?.[1];
}

export function unknownBuildSystem(source: SourceFolder): RopkgError {
  const deeper = source.files().find((path) => BUILD_FILES.some(([file]) => path.endsWith(`/${file}`)));
  return new RopkgError('invalid', `it has no file of a build system that ropkg knows${deeper ? ' at its top' : ''}`, {
    hint: `write the recipe by hand, with builder = "steps"${deeper ? `; it has a ${deeper}` : ''}.`,
  });
}

function firstMatch(source: SourceFolder, places: { file: string; pattern: RegExp }[]): string | undefined {
  return places.map(({ file, pattern }) => pattern.exec(source.read(file))?.[1]?.trim()).find(Boolean);
}

export function summaryOf(source: SourceFolder): string | undefined {
  return firstMatch(source, SUMMARIES)?.slice(0, 200);
}

const ENDING = /(?:\.orig)?(?:\.tar(?:\.\w+)?|\.t[bgx]z2?|\.tzst|\.zip|\.crate|\.git)?$/;

/** `labels` are the names of the archive and of its top folder. */
export function nameAndVersion(source: SourceFolder, labels: string[]): { name: string; version: string } {
  for (const label of labels) {
    // In Debian's names an underscore comes before the version, and a hyphen may be part of the name.
    const bare = label.replace(ENDING, '');
    const [, name = '', version = ''] =
      /^([^_]+)_(\d[\w.+~-]*)$/.exec(bare) ?? /^(.+?)[-_]v?(\d[\w.+~-]*)$/.exec(bare) ?? [];
    if (NAME.test(name) && VERSION.test(version)) return { name: name.toLowerCase(), version };
  }
  const version = firstMatch(source, VERSIONS) ?? '';
  return {
    name: (labels.at(-1) ?? '').replace(ENDING, '').toLowerCase(),
    version: VERSION.test(version) ? version : '0',
  };
}
