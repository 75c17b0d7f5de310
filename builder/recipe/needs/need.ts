/** Something that a build looks for, by the name that its build system uses. */
export interface Need {
  kind:
    | 'header'
    | 'library'
    | 'soname'
    | 'pkg-config'
    | 'command'
    | 'cmake'
    | 'macro'
    | 'perl'
    | 'python'
    | 'python-module'
    | 'crate'
    | 'go'
    | 'ocaml'
    | 'file'
    | 'package';
  name: string;
}

const NOUNS: Record<Need['kind'], string> = {
  header: 'header',
  library: 'library',
  soname: 'library',
  'pkg-config': 'pkg-config file',
  command: 'command',
  cmake: 'CMake package',
  macro: 'Autoconf macro',
  perl: 'Perl module',
  python: 'Python package',
  'python-module': 'Python module',
  crate: 'crate',
  go: 'Go module',
  ocaml: 'OCaml library',
  file: 'file',
  package: 'package',
};

export function showNeed({ kind, name }: Need): string {
  return `the ${NOUNS[kind]} ${kind === 'library' ? `lib${name}` : kind === 'pkg-config' ? `${name}.pc` : name}`;
}

export function needsOf(kind: Need['kind'], names: Iterable<string>): Need[] {
  return [...new Set(names)].filter((name) => /^[\w/][\w+.:/@~-]{0,200}$/.test(name)).map((name) => ({ kind, name }));
}

/** A need for the first group of each match. */
export function needsMatching(kind: Need['kind'], text: string, pattern: RegExp): Need[] {
  return needsOf(
    kind,
    [...text.matchAll(pattern)].flatMap((match) => match.slice(1).find(Boolean) ?? []),
  );
}

/** The modules in a list for pkg-config, such as `glib-2.0 >= 2.40 x11`. */
export function pkgConfigNeeds(list: string): Need[] {
  const names = list.replace(/[<>!]?=\s*\S+|[<>]\s*\S+/g, ' ').split(/[\s,;"'\\[\]]+/);
  return needsOf(
    'pkg-config',
    names.filter((name) => /^[A-Za-z]/.test(name)),
  );
}
