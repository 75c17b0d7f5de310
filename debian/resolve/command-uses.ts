/** Finds the commands that a script, a program or a unit runs. A mere word among its text is no evidence. */

import type { Elf } from '../../base/elf/read';
import { parseUnit } from '../../systemd/units/syntax';

const NAME = String.raw`([a-z][\w.-]*)`;
const BIN = '/(?:usr/)?s?bin/';
const OPTION = String.raw`-(?:[a-zA-Z\d]{1,5}\b|-[a-z])`;

/** dpkg can answer these only from its database, which no set of packages has. */
const ASKS_DATABASE =
  /^dpkg(-(query|divert|trigger|statoverride|maintscript-helper)|["', ]+(-[LSls]\b|--(list|search|status|get-selections)))/;

function namesBy(text: string, ...patterns: RegExp[]): string[] {
  const isIdle = ({ 1: name = '', index }: RegExpExecArray): boolean => {
    const at = name.startsWith('dpkg') ? text.indexOf(name, index) : -1;
    return at >= 0 && ASKS_DATABASE.test(text.slice(at, at + 40));
  };
  return patterns.flatMap((pattern) =>
    [...text.matchAll(pattern)].flatMap((match) => (isIdle(match) ? [] : (match[1] as string))),
  );
}

const BEFORE_COMMAND = [
  '^',
  '[|;&(`{!]|\\)[ \\t]',
  String.raw`\b(?:then|do|else|elif|if|while|until|exec|eval|xargs|command|env|nice|nohup|sudo)[ \t]`,
  String.raw`(?:\btrap|sh -c)[ \t]+["']`,
  // A command that is kept in a variable, to be run later.
  `[A-Z](?:=|:[-=])["']?`,
];
const ASSIGNMENTS = String.raw`(?:[A-Z_]{1,40}=[\w.:/-]{0,80}[ \t]+){0,4}`;
const IN_SHELL = BEFORE_COMMAND.map(
  (before) => new RegExp(String.raw`(?:${before})(?=[ \t]*${ASSIGNMENTS}${NAME}(?:[\s)\`;|"'}]|$))`, 'gm'),
);
const PATH_IN_TEXT = new RegExp(String.raw`(?<![\w./])${BIN}${NAME}(?![\w./-])`, 'g');
const COMMENTS_AND_CASES = /^[ \t]*(#.*|[\w|*.-]+\))/gm;
/** A message with nothing to expand in it. */
const MESSAGE = /\b(?:echo|printf)[ \t]+(?:-\w+[ \t]+)?(?:"(?:[^"`$\\]|\\.|\$(?!\()){0,2000}"|'[^']{0,2000}')/g;
const PRINTS_DOCUMENT = /\bcat\b[^|<]{0,80}<<-?[ \t]*["'\\]?(\w+)[^|]*$/;
const BUILTINS = new Set(['echo', 'false', 'printf', 'pwd', 'test', 'true']);

/** Of a here-document that is only printed, just the lines with a command substitution are code. */
function withoutDocuments(text: string): string {
  let end: string | undefined;
  const isCode = (line: string): boolean => {
    if (end === undefined) {
      end = line.length < 1000 ? PRINTS_DOCUMENT.exec(line)?.[1] : undefined;
      return true;
    }
    if (line.trim() === end) end = undefined;
    return /\$\(|`.*`/.test(line);
  };
  const code = text.split('\n').filter(isCode).join('\n');
  return end === undefined ? code : text;
}

export function commandsInShell(text: string): string[] {
  const code = withoutDocuments(text.replace(COMMENTS_AND_CASES, '')).replace(MESSAGE, 'echo');
  return [...namesBy(code, ...IN_SHELL).filter((name) => !BUILTINS.has(name)), ...namesBy(code, PATH_IN_TEXT)];
}

const QUOTED_PATH = new RegExp(`[\\0"'\`]${BIN}${NAME}[\\0"'\` ]`, 'g');
/** `sed -e ...` or `... | sort -u`, which only a shell can run. */
const COMMAND_LINE = new RegExp(`(?:[\\0"'\`]|\\| ?|&& )${NAME} ${OPTION}`, 'g');
/** The start of a list of arguments, as in `["tar", "-x"]`. */
const ARGUMENT_LIST = new RegExp(String.raw`[[(]\s{0,40}["']${NAME}["'],\s{0,40}["']${OPTION}`, 'g');
const CALL = new RegExp(
  String.raw`\b(?:system|exec\w{0,3}|[pP]open\w?|spawn\w{0,4}|qx|check_call|check_output|subprocess\.\w{1,20})[ \t]?[({/]?[ \t["']{0,4}(?<=[({/"'])${NAME}[ "'})/]`,
  'g',
);
const BACKTICKS = new RegExp(`[=(] ?\`${NAME}[ \`]`, 'g');
const COMMENTS_AND_POD = /^[ \t]*#.*|^=(?:head|pod|item|over)[\s\S]*?(?:^=cut|(?![\s\S]))/gm;
const RUNS_A_SHELL = /\b(?:system|popen|qx)\s*[({/]|shell=True|= ?`[a-z$/]/;

/** For Perl, Python, Ruby and the like. */
export function commandsInScript(text: string): string[] {
  const code = text.replace(COMMENTS_AND_POD, '');
  return [
    ...namesBy(code, QUOTED_PATH, COMMAND_LINE, ARGUMENT_LIST, CALL, BACKTICKS),
    ...(RUNS_A_SHELL.test(code) ? ['sh'] : []),
  ];
}

/** For systemd's units and udev's rules, which name programs by their paths. */
export function commandsInUnit(text: string): string[] {
  const commands = parseUnit(text).filter(({ key }) => key.startsWith('Exec'));
  const rules = text.match(/^[^#\n].*\b(?:RUN|PROGRAM|IMPORT)\b.*/gm) ?? [];
  const lines = [...commands.map(({ key, value }) => `${key}=${value}`), ...rules];
  return lines.flatMap((line) => [
    ...namesBy(line, PATH_IN_TEXT, /^Exec\w+=[-+!@:]*([a-z][\w.-]*)/g),
    ...commandsInShell(/sh -\w*c ["'](.*)/.exec(line)?.[1] ?? ''),
  ]);
}

const STARTS_PROGRAMS = ['execl', 'execlp', 'execv', 'execve', 'execvp', 'posix_spawn', 'posix_spawnp'];
const PATH_STRING = new RegExp(`\\0${BIN}${NAME}(?=[\\0 ])`, 'g');
/** Quotes inside a program's string are those of its help. */
const COMMAND_STRING = new RegExp(`(?:\\0|\\| ?|&& )${NAME} ${OPTION}`, 'g');
/** A compiler lays the arguments of one call side by side, in either order. */
const BESIDE_OPTION = [
  new RegExp(`\\0${NAME}(?=\\0-[a-zA-Z]{1,4}\\0)`, 'g'),
  new RegExp(`\\0-[a-zA-Z]{1,4}\\0${NAME}(?=\\0)`, 'g'),
];
/** Beside an option, most other names are as likely to be that option's long form. */
const FILTERS = new Set(['awk', 'diff', 'grep', 'gzip', 'sed', 'tar', 'xargs']);

/** Not as a part of a longer path, a `#!` line or a sentence. The name runs on into the next string. */
const RUST_PATH = new RegExp(`(?<![ !./"'\`]|/usr|/local)${BIN}([a-z][a-z\\d]{1,15})`, 'g');

/** Nothing ends one of Rust's strings, so each start of such a name may be the command. */
function commandsInRust(text: string): string[] {
  if (!text.includes('RUST_BACKTRACE')) return [];
  return namesBy(text, RUST_PATH).flatMap((name) => Array.from(name, (_, last) => name.slice(0, last + 1)).slice(1));
}

/** A file that cannot start a program runs none, whatever its strings say. */
export function commandsInElf(elf: Elf, text: string, isLibrary: boolean): string[] {
  const callsShell = elf.mentions('\0system') || elf.mentions('popen');
  if (!callsShell && !STARTS_PROGRAMS.some((symbol) => elf.mentions(`\0${symbol}`))) return [];
  if (isLibrary && callsShell) return ['sh'];
  const byPath = namesBy(text, PATH_STRING);
  const shell = callsShell || byPath.includes('sh') ? ['sh'] : [];
  // Few of a library's users reach the part that runs a command, and all would pay for it.
  if (isLibrary) return shell;
  // In a program that can compress by itself, the word names a format.
  const runsGzip = text.includes('gzip\0') && !text.includes('inflate') && !text.includes('libarchive');
  return [
    ...shell,
    ...byPath,
    ...commandsInRust(text),
    ...(shell.length > 0 ? namesBy(text, COMMAND_STRING) : []),
    ...namesBy(text, ...BESIDE_OPTION).filter((name) => FILTERS.has(name)),
    ...(runsGzip ? ['gzip'] : []),
  ];
}
