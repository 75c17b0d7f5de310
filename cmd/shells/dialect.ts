/** How to tell a shell to change its environment. Names are checked by the caller; values may hold anything. */

export interface Dialect {
  quote(text: string): string;
  set(name: string, value: string): string;
  unset(name: string): string;
  /** Gives `to` the value of `from`, or unsets it if that has none. */
  copy(from: string, to: string): string;
  /** For lists with colons. `fallback` is what the list means while it is empty. */
  prepend(name: string, entry: string, fallback: string): string;
  /** Leaves an entry that is there in its place. */
  prependOnce(name: string, entry: string, fallback: string): string;
  /** Puts any number of entries in the place of this one's first occurrence. */
  replace(name: string, entry: string, entries: string[]): string;
  unsetIfEqual(name: string, value: string): string;
  /** A list that only this shell sees. */
  setArray(name: string, values: string[]): string;
  /** A text that only this shell sees. */
  setOwn(name: string, value: string): string;
  /** Makes the shell look each command up in PATH again. */
  forgetCommands: string[];
}

export const POSIX: Dialect = {
  quote: (text) => `'${text.replaceAll("'", "'\\''")}'`,
  set: (name, value) => `export ${name}=${POSIX.quote(value)}`,
  unset: (name) => `unset ${name}`,
  copy: (from, to) => `if [ -n "\${${from}+set}" ]; then export ${to}="$${from}"; else unset ${to}; fi`,
  prepend: (name, entry, fallback) => `export ${name}=${POSIX.quote(entry)}:"\${${name}:-${fallback}}"`,
  prependOnce: (name, entry, fallback) =>
    `case ":\${${name}-}:" in *:${POSIX.quote(entry)}:*) ;; *) ${POSIX.prepend(name, entry, fallback)} ;; esac`,
  replace: (name, entry, entries) =>
    [
      `_ropkg_list=":\${${name}-}:" _ropkg_entry=:${POSIX.quote(entry)}:`,
      'case $_ropkg_list in *"$_ropkg_entry"*)',
      `  _ropkg_list=\${_ropkg_list%%"$_ropkg_entry"*}${POSIX.quote(['', ...entries, ''].join(':'))}\${_ropkg_list#*"$_ropkg_entry"}`,
      `  _ropkg_list=\${_ropkg_list#:}; export ${name}="\${_ropkg_list%:}" ;;`,
      'esac',
      'unset _ropkg_list _ropkg_entry',
    ].join('\n'),
  unsetIfEqual: (name, value) => `if [ "\${${name}-}" = ${POSIX.quote(value)} ]; then unset ${name}; fi`,
  setArray: (name, values) => `${name}=(${values.map(POSIX.quote).join(' ')})`,
  setOwn: (name, value) => `${name}=${POSIX.quote(value)}`,
  // It fails where the user has turned remembering off.
  forgetCommands: ['hash -r 2>/dev/null || :'],
};

export const FISH: Dialect = {
  quote: (text) => `'${text.replace(/['\\]/g, '\\$&')}'`,
  set: (name, value) => `set -gx ${name} ${FISH.quote(value)}`,
  unset: (name) => `if set -qg ${name}; set -eg ${name}; end`,
  copy: (from, to) => `if set -q ${from}; set -gx ${to} "$${from}"; else; ${FISH.unset(to)}; end`,
  prepend: (name, entry, fallback) =>
    `if test -n "$${name}"; set -gx ${name} ${FISH.quote(entry)}:"$${name}"; else; ${FISH.set(name, `${entry}:${fallback}`)}; end`,
  prependOnce: (name, entry, fallback) =>
    `begin; set -l --path entries $${name}; if not contains -- ${FISH.quote(entry)} $entries; ${FISH.prepend(name, entry, fallback)}; end; end`,
  replace: (name, entry, entries) => {
    const edit = entries.length > 0 ? `set entries[$at] ${FISH.quote(entries.join(':'))}` : 'set -e entries[$at]';
    return `begin; set -l --path entries $${name}; if set -l at (contains -i -- ${FISH.quote(entry)} $entries); ${edit}; set -gx ${name} "$entries"; end; end`;
  },
  unsetIfEqual: (name, value) => `if test "$${name}" = ${FISH.quote(value)}; ${FISH.unset(name)}; end`,
  setArray: (name, values) => `set -g ${name} ${values.map(FISH.quote).join(' ')}`,
  setOwn: (name, value) => `set -g ${name} ${FISH.quote(value)}`,
  forgetCommands: [],
};
