/** The handler that tells an interactive shell's user where to get a command. One that the user has is left alone. */
import { lastingFront } from '../../base/home';
import type { Root } from '../../store/root';
import { dialectOf, type Shell } from './choose';

/** Each names ropkg by its path: looking for it on PATH could call the handler again. */
export function notFoundHandler(shell: Shell, root: Root): string[] {
  const { quote } = dialectOf(shell);
  const ropkg = quote(lastingFront());
  const ask = `ROPKG_ROOT=${quote(root.path)} ${ropkg} --not-found`;
  const posix = (name: string): string => `if [[ $- == *i* ]] && ! typeset -f ${name} >/dev/null; then
  ${name}() {
    if [[ -x ${ropkg} ]]; then ${ask} "$1"; else printf '%s: command not found\\n' "$1" >&2; fi
    return 127
  }
fi`;
  // fish always has a handler, so what counts is whether it is the one that came with fish.
  const fish = `if status is-interactive; and not functions -q __fish_command_not_found_handler
    switch (functions --details fish_command_not_found)
        case n/a 'embedded:*' "$__fish_data_dir/*"
            function fish_command_not_found
                if test -x ${ropkg}
                    ${ask} $argv[1]
                else
                    __fish_default_command_not_found_handler $argv
                end
            end
    end
end`;
  return { bash: [posix('command_not_found_handle')], zsh: [posix('command_not_found_handler')], fish: [fish], sh: [] }[
    shell
  ];
}
