/** Reads and rewrites .desktop files, as freedesktop.org's Desktop Entry Specification describes them. */
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';

/** An Exec line: its key with any `env NAME=VALUE`, then the program. */
const EXEC = /^(Exec *= *(?:(?:\/usr\/bin\/)?env +(?:\w+=\S* +)*)?)("[^"\n]*"|\S+)/gm;
const ICON = /^Icon *= *(.*\S)/gm;

function commandOf(program: string): string {
  return basename(program.replaceAll('"', ''));
}

export function startsOneOf(entry: string, commands: string[]): boolean {
  return [...entry.matchAll(EXEC)].some(([, , program = '']) => commands.includes(commandOf(program)));
}

/** Names in an icon theme, or paths. */
export function iconsOf(entry: string): string[] {
  return [...entry.matchAll(ICON)].map(([, icon = '']) => icon);
}

function escapeValue(text: string): string {
  return text.replace(/[\\\n\t\r]/g, (each) => JSON.stringify(each).slice(1, -1));
}

function quoteArgument(text: string): string {
  const quoted = /^[\w/.+-]+$/.test(text) ? text : `"${text.replace(/["`$\\]/g, '\\$&')}"`;
  return escapeValue(quoted).replaceAll('%', '%%');
}

/** Makes an entry start the shims of `profile`. `exported` is the folder that has the package's icons. */
export function leadToShims(entry: string, commands: string[], profile: string, exported: string): string {
  return (
    entry
      // Both would look for the program on the host.
      .replace(/^(TryExec|DBusActivatable) *=.*\n?/gm, '')
      .replace(EXEC, (line, start: string, program: string) =>
        commands.includes(commandOf(program)) ? start + quoteArgument(join(profile, 'bin', commandOf(program))) : line,
      )
      .replace(/^Icon *= *\/usr\/share\/(.*\S)/gm, (line, path: string) =>
        existsSync(join(exported, path)) ? `Icon=${escapeValue(join(profile, 'share', path))}` : line,
      )
  );
}
