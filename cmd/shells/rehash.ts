/** bash and zsh remember where they found a command. This makes them forget when the root's commands have changed. */
import { join } from 'node:path';
import { COMMANDS_FILE } from '../../system/profile/write';
import type { Shell } from './choose';
import { POSIX } from './dialect';

const bash = (file: string): string => `if [[ $- == *i* ]]; then
  _ropkg_rehash() {
    local status=$? commands=
    if [[ -r ${file} ]]; then IFS= read -r commands <${file} || :; fi
    if [[ $commands != "\${_ropkg_commands-}" ]]; then _ropkg_commands=$commands; ${POSIX.forgetCommands}; fi
    return $status
  }
  if [[ \${PROMPT_COMMAND[*]-} != *_ropkg_rehash* ]]; then
    PROMPT_COMMAND=_ropkg_rehash\${PROMPT_COMMAND:+$'\\n'$PROMPT_COMMAND}
  fi
fi`;

const zsh = (file: string): string => `if [[ -o interactive ]]; then
  _ropkg_rehash() {
    emulate -L zsh
    local listed=
    if [[ -r ${file} ]]; then listed="$(<${file})"; fi
    if [[ $listed != "\${_ropkg_commands-}" ]]; then typeset -g _ropkg_commands=$listed; builtin rehash; fi
  }
  autoload -Uz add-zsh-hook
  add-zsh-hook precmd _ropkg_rehash
fi`;

/** It runs at each prompt, with builtins alone. fish remembers nothing. */
export function rehashHook(shell: Shell, profile: string): string[] {
  const file = POSIX.quote(join(profile, COMMANDS_FILE));
  return { bash: [bash(file)], zsh: [zsh(file)], fish: [], sh: [] }[shell];
}
