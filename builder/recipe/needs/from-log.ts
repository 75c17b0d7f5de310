/** Reads from a failed build's log what it did not find. */
import { type Need, needsMatching, needsOf, pkgConfigNeeds } from './need';

/** What tools print as they give up. */
const FATAL: [Need['kind'], RegExp][] = [
  ['header', /fatal error: '?([\w./+-]+)'?(?:: No such file| file not found)/g],
  ['header', /ERROR: .*header '([^']+)' not (?:found|usable)/g],
  ['library', /(?:cannot find|unable to find library) -l([\w.+-]+)/g],
  ['library', /ERROR: .*library '([^']+)' not found/g],
  ['pkg-config', /(?:No package|Package) '([^']+)'(?:, required by '[^']*',)? (?:not )?found/g],
  ['pkg-config', /Package ([\w.+-]+) was not found in the pkg-config/g],
  ['pkg-config', /ERROR: Dependency "([^"]+)" not found/g],
  ['pkg-config', /The system library `([^`]+)` required by/g],
  ['cmake', /package configuration file provided by\s+"([^"]+)"/g],
  ['cmake', /^ +Could NOT find (\w+)/gm],
  ['command', /Program '?([\w.+-]+)[^'\n]*?'? not found|No such file or directory: '([\w-]+)'/g],
  ['command', /([\w.+/-]+): (?:command )?not found$/gm],
  ['command', /^(?:make(?:\[\d+\])?|\S*env): ['‘]?([\w.+/-]+)['’]?: (?:Command not found|No such file or directory)/gm],
  [
    'command',
    /Can't exec "([^"]+)"|'([\w.+-]+)' is missing on your system|exec: "([^"]+)": executable file not found|linker `([^`]+)` not found/g,
  ],
  ['command', /ERROR: Unknown compiler\(s\): \[\['([^']+)'/g],
  [
    'macro',
    /possibly undefined macro: (\w+)|macro '(\w+)' not found in library|unexpected token.*\n.*: `\s*([A-Z][A-Z0-9]*_\w+)\(|line \d+: ([A-Z][A-Z0-9]*_\w+): command not found/g,
  ],
  ['perl', /Can't locate ([\w/]+)\.pm in @INC/g],
  ['python-module', /No module named '?([\w]+)|Backend '(\w+)[^']*' is not available/g],
  [
    'python-module',
    /(?<=missing modules: [\w, ]*)(\b\w+)|[Pp]ython module '?(\w+)'? not found|[Cc]ould not find python module (\w+)/g,
  ],
  ['python', /^ERROR Missing dependencies:\s+([\w.-]+)/gm],
  ['crate', /no matching package (?:named `([\w-]+)` )?found(?:\s+searched package name: `([\w-]+)`)?/g],
  ['package', /try installing the '([\w.+-]+)' package/g],
  ['ocaml', /Library "([\w-]+)[\w.-]*" not found/g],
  ['go', /cannot find package "([^"]+)"/g],
  ['file', /([/\w.+-]+\.(?:xsl|dtd|gir|vapi))\W+(?:not found|No such file)|Couldn't find include '([^']+)'/g],
];

/** Checks that have failed, of which only the last before an error is likely to be its cause. */
const CHECKS: [Need['kind'], RegExp][] = [
  ['header', /^checking (?:for )?([\w./+-]+\.h(?:pp|h)?)(?: presence)?\.\.\. no$/g],
  ['library', /^checking for .* in -l([\w.+-]+)\.\.\. no$/g],
  ['command', /^checking for ([a-z][\w.+-]*)\.\.\. no$/g],
  ['pkg-config', /^checking for ([\w.+-]+)(?: [<>=].*)?\.\.\. no$/g],
];
const LAST_CHECKS = 4;

/** What stands in a message of configure or of a project's own check, such as "error: zlib.h is required". */
function namedInError(log: string): Need[] {
  const message =
    [
      ...log.matchAll(
        /^configure: error: (.*(?:\n.*){0,2})|^CMake Error at .*\(message\):\n((?: .*\n|\n){1,12})|ERROR: Problem encountered: (.*)/gim,
      ),
    ]
      .at(-1)
      ?.slice(1)
      .find(Boolean) ?? '';
  return [
    ...pkgConfigNeeds(/Package requirements \((.*)\) were not met/.exec(message)?.[1] ?? ''),
    ...needsMatching('header', message, /([\w/+-]+\.h(?:pp)?)\b/g),
    ...needsMatching(
      'library',
      message,
      /\blib([a-zA-Z][\w+-]*)|(?<=\s)-l(\w+)|(\w+) (?:library|development|headers)/g,
    ),
    ...needsMatching('perl', message, /(\w+(?:::\w+)+)/g),
  ];
}

/** The surest first. `guesses` count only if none of the others leads anywhere. */
export function needsInLog(log: string): { sure: Need[]; guesses: Need[] } {
  const parts = [...log.matchAll(/Could NOT find (\w+) \(missing: ([^)]*)/g)].flatMap(([, name, list = '']) =>
    list.split(/\s+/).map((part) => `${name}-${part}`),
  );
  const error = log.lastIndexOf('\nconfigure: error');
  const checks = error < 0 ? [] : log.slice(0, error).split('\n').slice(-LAST_CHECKS).reverse();
  return {
    sure: FATAL.flatMap(([kind, pattern]) => needsMatching(kind, log, pattern)),
    guesses: [
      ...checks.flatMap((line) => CHECKS.flatMap(([kind, pattern]) => needsMatching(kind, line, pattern))),
      ...needsOf('cmake', parts),
      ...needsOf('package', /docbook\.xsl|docbookx\.dtd/.test(log) ? ['docbook-xsl', 'docbook-xml'] : []),
      ...namedInError(log),
    ],
  };
}
