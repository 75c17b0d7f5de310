/** Reads from the source of a project in C or C++ what it will look for. */
import { posix } from 'node:path';
import type { Recipe } from '../recipe';
import type { SourceFolder } from '../source/folder';
import { commandsOfMakefile } from './makefile';
import { type Need, needsMatching, needsOf, pkgConfigNeeds } from './need';

const MAX_FILES = 5000;
/** Folders that a plain build on Linux does not compile. */
export const ASIDE =
  /(^|\/)(tests?|testsuite|examples?|samples?|demos?|contrib|bench\w*|fuzz\w*|debian|win\w*|msvc|mac\w*|osx|darwin|android|\w*bsd|solaris|amiga|m?s?dos|os2|vms|third.?party)\//i;
/** CMake and Meson configure tests and examples too. */
const OTHER_SYSTEMS = /(^|\/)(debian|win\w*|msvc|mac\w*|osx|darwin|android|ios|contrib|third.?party)\//i;
/** Programs that builds run. A configure script looks for many more, which it can do without. */
const TOOLS =
  'a2x asciidoc asciidoctor bison flex glib-compile-resources glib-compile-schemas gperf groff help2man intltool-merge itstool lex m4 makeinfo msgfmt nasm nroff pod2man ragel re2c rst2man scdoc swig xmlto xsltproc xxd yacc yasm'.split(
    ' ',
  );
/** Libraries that scripts try for the sake of other systems, or for debugging. */
const NOT_FOR_LINUX =
  /^(socket|nsl|gen|sun|inet|intl|iconv|efence|dmalloc\w*|mingw32|ws2_32|ucb|x|dir|posix4?|cposix|compat|dnet\w*|ipc|svld|dld)$/;

function textOf(source: SourceFolder, pattern: RegExp, aside: RegExp = ASIDE): string {
  const files = source.files().filter((path) => pattern.test(path) && !aside.test(path));
  return files
    .slice(0, MAX_FILES)
    .map((path) => source.read(path))
    .join('\n');
}

const withoutComments = (text: string): string => text.replace(/^\s*(#|dnl\b).*/gm, '').replaceAll('\\\n', ' ');

function toolsIn(text: string): Need[] {
  const words = new Set(text.split(/[^\w-]+/));
  return needsOf(
    'command',
    [...TOOLS, 'perl', 'python3'].filter((tool) => words.has(tool)),
  );
}

/** Headers that are included whatever is configured: outside any condition but a file's guard. */
function includedHeaders(source: SourceFolder): Need[] {
  const own = new Set(source.files().map((path) => posix.basename(path).replace(/\.(in|cmake)$/, '')));
  const files = source.files().filter((path) => /\.(c|cc|cpp|cxx|h|hh|hpp|m|y|l)$/i.test(path) && !ASIDE.test(path));
  const headers = files.slice(0, MAX_FILES).flatMap((path) => {
    const lines = [
      ...source.read(path).matchAll(/^[ \t]*#[ \t]*(if\w*|endif|define|include|import)[ \t]*[<"]?([^\s>"]*)/gm),
    ];
    const isGuarded = lines[0]?.[1] === 'ifndef' && lines[1]?.[1] === 'define';
    let depth = isGuarded ? -1 : 0;
    return lines.flatMap(([, directive = '', name = '']) => {
      depth += Number(directive.startsWith('if')) - Number(directive === 'endif');
      const isOwn =
        own.has(posix.basename(name)) &&
        (!name.includes('/') || source.files().some((each) => `/${each}`.endsWith(`/${name}`)));
      return /^(include|import)$/.test(directive) &&
        depth <= 0 &&
        !isOwn &&
        !/(^|\/)(config|version|windows)\.h$/.test(name)
        ? name
        : [];
    });
  });
  return needsOf('header', headers);
}

/** Less those that the project makes itself. */
function linkedLibraries(source: SourceFolder, text: string): Need[] {
  const makes = (name: string): boolean => text.includes(`lib${name}.`) || source.has(`${name}.pc.in`);
  return needsMatching('library', text, /(?<![\w-])-l([A-Za-z][\w+.-]*)/g).filter(
    ({ name }) => !NOT_FOR_LINUX.test(name) && !makes(name),
  );
}

/** With the values that the script gives its variables. */
function expanded(script: string, text: string): string {
  return text.replace(/\$\{?(\w+)\}?/g, (_, name: string) =>
    [...script.matchAll(new RegExp(`^\\s*${name}=(?:"([^"]*)"|(\\S*))`, 'gm'))]
      .map(([, quoted, bare]) => quoted ?? bare)
      .join(' '),
  );
}

function configScripts(text: string): Need[] {
  return needsMatching('command', text, /(?<![\w./-])([a-zA-Z][\w-]*-config)\b(?![\w.-])/g).filter(
    ({ name }) => !/pkg-config|^(with|enable|disable)/.test(name),
  );
}

/** Those of the top Makefile, and of the Makefiles in the folders that it names. */
function makefileCommands(source: SourceFolder, name: RegExp): Need[] {
  const files = source.files().filter((path) => name.test(posix.basename(path)) && !ASIDE.test(path));
  const top = files
    .filter((path) => !path.includes('/'))
    .map((path) => source.read(path))
    .join('\n');
  const used = files.filter((path) => !path.includes('/') || top.includes(path.split('/')[0] as string));
  const commands = used.slice(0, MAX_FILES).flatMap((path) => commandsOfMakefile(withoutComments(source.read(path))));
  return needsOf(
    'command',
    commands.filter((each) => !/^(git|svn|hg|sudo|ldconfig|install-info|mandb)$/.test(each)),
  );
}

function ofAutotools(source: SourceFolder): Need[] {
  const written = withoutComments(source.read('configure.ac') || source.read('configure.in'));
  const generated = source.read('configure');
  const modules = [
    ...written.matchAll(/PKG_CHECK_MODULES\w*\(\s*\[?\w+\]?\s*,\s*(\[[^\]]*\]|[^,)]*)/g),
    ...generated.matchAll(/^\s*\(\$PKG_CONFIG --exists --print-errors "([^"]*)"/gm),
  ];
  const libraries = [
    ...needsMatching('library', written, /AC_CHECK_LIB\(\s*\[?([\w+.-]+)|AC_SEARCH_LIBS\([^,]*,\s*\[?([\w+.-]+)/g),
    ...needsMatching('library', generated, /^LIBS="-l([\w+.-]+) /gm),
  ];
  const macros: [RegExp, Need[]][] = [
    [/A[CM]_PROG_LEX/, needsOf('package', ['flex', 'libfl-dev'])],
    [/AC_PROG_YACC/, needsOf('command', ['bison'])],
    [/AC_PATH_X/, needsOf('package', ['libx11-dev', 'libxt-dev'])],
    [/AM_GNU_GETTEXT|AM_GLIB_GNU_GETTEXT|PROG_INTLTOOL/, needsOf('package', ['gettext'])],
    [/PROG_INTLTOOL/, needsOf('package', ['intltool'])],
    [/AM_PATH_PYTHON/, needsOf('package', ['python3'])],
    [/AC_PROG_F(C|77)\b/, needsOf('package', ['gfortran'])],
    [/AX_BOOST_BASE/, needsOf('package', ['libboost-dev'])],
    [/AX_WITH_CURSES/, needsOf('library', ['ncurses'])],
    [/AM_PATH_SDL\b/, needsOf('pkg-config', ['sdl'])],
    [/AM_PATH_GTK_2_0/, needsOf('pkg-config', ['gtk+-2.0'])],
  ];
  const makefiles = withoutComments(textOf(source, /(^|\/)Makefile\.am$/) || textOf(source, /(^|\/)Makefile\.in$/));
  const regenerating = [
    ...needsOf('package', ['autoconf', 'automake', 'libtool']),
    ...needsMatching('macro', written, /\b([A-Z][A-Z0-9]*_\w+)/g),
    ...(/_TEXINFOS/.test(makefiles) ? needsOf('command', ['makeinfo']) : []),
  ];
  return [
    ...(generated ? [] : regenerating),
    ...modules.flatMap(([, list = '']) => pkgConfigNeeds(expanded(written + generated, list))),
    ...libraries.filter(({ name }) => !NOT_FOR_LINUX.test(name)),
    ...macros.flatMap(([pattern, needs]) => (pattern.test(written) ? needs : [])),
    ...toolsIn(written.match(/AC_(CHECK|PATH)_(PROG|TOOL)S?\([^)]*/g)?.join(' ') ?? ''),
    ...toolsIn(makefiles.match(/^\t.*/gm)?.join(' ') ?? ''),
    ...configScripts(written),
    ...makefileCommands(source, source.has('Makefile.am') ? /^Makefile\.am$/ : /^Makefile(\.in)?$/),
    ...needsMatching('python-module', written, /_PYTHON_MODULE\(\s*\[?(\w+)/g),
    ...linkedLibraries(source, makefiles),
  ];
}

/** The arguments of each call, up to its closing bracket, with one level of brackets within. */
function callsOf(text: string, name: string): string[] {
  return [...text.matchAll(new RegExp(`\\b${name}\\s*\\(((?:[^()]|\\([^()]*\\))*)\\)`, 'gi'))].map(([, list = '']) =>
    list.trim(),
  );
}

function ofMeson(source: SourceFolder): Need[] {
  const text = withoutComments(textOf(source, /(^|\/)meson\.build$/, OTHER_SYSTEMS));
  const required = (call: string): string[] =>
    callsOf(text, call).flatMap((list) =>
      /required\s*:\s*false/.test(list) ? [] : (/^\[?\s*'([^']+)'/.exec(list)?.[1] ?? []),
    );
  const uses: [RegExp, string[]][] = [
    [/i18n\.(gettext|merge_file)/, ['gettext']],
    [/'vala'/, ['valac']],
    [/\.generate_gir\s*\(/, ['gobject-introspection', 'libgirepository1.0-dev']],
    [/\.generate_vapi\s*\(/, ['valac']],
    [/\.yelp\s*\(/, ['itstool']],
    [/\.compile_resources\s*\(/, ['libglib2.0-dev', 'libxml2-utils']],
    [/gtk_update_icon_cache/, ['gtk-update-icon-cache']],
    [/update_desktop_database/, ['desktop-file-utils']],
    [/docbook/i, ['docbook-xsl']],
  ];
  return [
    ...needsOf('pkg-config', required('dependency')),
    // A table or list of names and versions, which a loop looks up.
    ...needsMatching('pkg-config', text, /'([\w.+-]+)'\s*[:,]\s*(?:'>=|\w*version\w*\s*[,}\]])/g),
    ...needsMatching('pkg-config', /dependency\s*\(\s*[a-z]/.test(text) ? text : '', /'([a-z][\w+-]*-\d+(?:\.\d+)?)'/g),
    ...needsOf('library', required('find_library')),
    ...needsOf(
      'python-module',
      [...text.matchAll(/modules?\s*(?::|\+?=)\s*\[([^\]]*)\]/g)].flatMap(
        ([, list = '']) => list.match(/(?<=')\w+(?=')/g) ?? [],
      ),
    ),
    ...needsOf(
      'command',
      required('find_program').filter((name) => !/[/.]/.test(name)),
    ),
    ...uses.flatMap(([pattern, names]) => (pattern.test(text) ? needsOf('package', names) : [])),
  ];
}

function ofCmake(source: SourceFolder): Need[] {
  const lists = textOf(source, /(^|\/)CMakeLists\.txt$/, OTHER_SYSTEMS);
  const isUsed = (path: string): boolean => lists.includes(posix.basename(path, '.cmake').replace(/^Find/, ''));
  const modules = source.files().filter((path) => path.endsWith('.cmake') && !ASIDE.test(path) && isUsed(path));
  const text = withoutComments([lists, ...modules.slice(0, MAX_FILES).map((path) => source.read(path))].join('\n'));
  const wordsIn = (call: string): string[][] =>
    callsOf(text, call).map((list) => list.replaceAll('"', '').split(/\s+/));
  const isKeyword = (word: string): boolean =>
    /^(REQUIRED|QUIET|(OPTIONAL_)?COMPONENTS|CONFIG|MODULE|NO_\w+|EXACT|IMPORTED_TARGET|GLOBAL|NAMES)$|^[\d$]/.test(
      word,
    );
  const packages = wordsIn('find_package').flatMap(([name = '', ...rest]) => {
    const parts = rest.filter((word) => !isKeyword(word));
    if (/^(Doxygen|Git|LATEX|Sphinx|CUDA\w*|Java|JNI|MPI)$/i.test(name) && !rest.includes('REQUIRED')) return [];
    return [
      name,
      ...parts.map((part) =>
        name === 'Boost' ? `boost_${part}` : /^(Qt|KF)\d$/.test(name) ? name + part : `${name}-${part}`,
      ),
    ];
  });
  const firstNames = (call: string): string[] =>
    wordsIn(call).flatMap(([, ...rest]) => rest.find((word) => !isKeyword(word)) ?? []);
  return [
    ...needsOf('cmake', packages),
    ...wordsIn('pkg_(?:check_modules|search_module)').flatMap(([, ...rest]) =>
      pkgConfigNeeds(rest.filter((word) => !isKeyword(word)).join(' ')),
    ),
    ...needsOf(
      'library',
      firstNames('find_library').filter((name) => !NOT_FOR_LINUX.test(name)),
    ),
    ...needsMatching('library', text, /\bX11_([A-Za-z\d]+)_(?:FOUND|LIB)\b/g),
    ...needsOf('header', firstNames('find_path')),
    ...toolsIn(callsOf(text, '(?:find_program|add_custom_\\w+)').join(' ')),
  ];
}

function ofMake(source: SourceFolder): Need[] {
  const text = withoutComments(textOf(source, /(^|\/)(GNUm|M|m)akefile$|\.mk$|^Makefile\.(inc|common|config)$/));
  const lists = [...text.matchAll(/(?:pkg-?conf(?:ig)?|PKG_?CONFIG[)}])((?: +[\w.+'"=<>-]+)+)/g)];
  return [
    ...lists.flatMap(([, list = '']) => pkgConfigNeeds(list)),
    ...linkedLibraries(source, text),
    ...configScripts(text),
    ...makefileCommands(source, /^(GNUm|M|m)akefile$/),
    ...toolsIn(text),
    ...needsOf(
      'command',
      source
        .files()
        .flatMap((path) => (ASIDE.test(path) ? [] : ({ '.y': 'bison', '.l': 'flex' }[posix.extname(path)] ?? []))),
    ),
  ];
}

const READERS: Partial<Record<Recipe['builder'], (source: SourceFolder) => Need[]>> = {
  autotools: ofAutotools,
  cmake: ofCmake,
  meson: ofMeson,
  make: ofMake,
};

/** It errs towards too much: a library that is only optional is still named. */
export function needsOfC(source: SourceFolder, builder: Recipe['builder']): Need[] {
  const found = READERS[builder]?.(source) ?? [];
  const formatsXml = found.some(({ name }) => ['xsltproc', 'xmlto', 'a2x'].includes(name));
  return [
    ...found,
    ...needsOf('package', formatsXml ? ['docbook-xml', 'docbook-xsl'] : []),
    ...includedHeaders(source),
  ];
}
