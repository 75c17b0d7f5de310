/**
 * The hooks that run before each prompt. With builtins alone, each reads the project files at and above the working
 * folder, their locks, and the files that ropkg last named in `WATCHED`. It starts ropkg only if that text, or PATH,
 * differs from the last. Times would not do: they miss a second change within a tick, and a file that was moved into place.
 * A file that may be another user's could block the shell, so it is read only once ropkg has named it.
 */

import { PROJECT_FILES } from '../../system/config/projects';
import { lockPathOf } from '../../system/lock/lock';
import { FISH, POSIX } from './dialect';
import { ACTIVE, LEFT, LEFT_PASSED } from './project';

export const WATCHED = '_ropkg_watched';

/** Of each file. It is ropkg's limit for typed files. */
const MAX_READ = 16 * 1024 * 1024;
const FILES = PROJECT_FILES.join(' ');
const LOCK_ENDING = lockPathOf('');

/** `_ropkg_read FILE...` adds to its caller's `_ropkg_text`. The prefix keeps locals from hiding a project's variables. */
function posixHook(command: string, findFolder: string): string {
  return `_ropkg_update() {
  local _ropkg_text= _ropkg_found _ropkg_folder _ropkg_name _ropkg_file
  ${findFolder}
  while :; do
    for _ropkg_name in ${FILES}; do
      [[ -e $_ropkg_folder/$_ropkg_name ]] || continue
      for _ropkg_file in "$_ropkg_folder/$_ropkg_name" "$_ropkg_folder/\${_ropkg_name%.toml}${LOCK_ENDING}"; do
        if [[ -O $_ropkg_folder/ && -O $_ropkg_file && ! -L $_ropkg_file ]]; then _ropkg_read "$_ropkg_file"
        elif [[ -e $_ropkg_file ]]; then _ropkg_text+=$_ropkg_file; fi
      done
    done
    [[ $_ropkg_folder == */* ]] || break
    _ropkg_folder=\${_ropkg_folder%/*}
  done
  if [[ -z $_ropkg_text && -z \${${ACTIVE}-}\${${LEFT}-} ]]; then _ropkg_seen=; return 0; fi
  _ropkg_found=$_ropkg_text
  _ropkg_read \${${WATCHED}[@]+"\${${WATCHED}[@]}"}
  if [[ \${PATH-}/$_ropkg_text == "\${_ropkg_seen-}" ]]; then return 0; fi
  eval "$(${LEFT_PASSED}=\${${LEFT}-} ${command})"
  _ropkg_text=$_ropkg_found
  _ropkg_read \${${WATCHED}[@]+"\${${WATCHED}[@]}"}
  _ropkg_seen=\${PATH-}/$_ropkg_text
}`;
}

/** bash has no builtin that resolves symlinks into a variable, so it forks once after each `cd`. */
const BASH_FOLDER = `if [[ $PWD != "\${_ropkg_pwd-}" || ! . -ef \${_ropkg_real-} ]]; then
    _ropkg_pwd=$PWD _ropkg_real=$(builtin pwd -P 2>/dev/null && echo .) || :
    _ropkg_real=\${_ropkg_real%?.}
  fi
  _ropkg_folder=\${_ropkg_real%/}`;

const bash = (command: string): string => `_ropkg_read() {
  local file part
  for file; do
    part=
    if [[ -f $file && -r $file ]]; then IFS= read -r -N ${MAX_READ} part <"$file" || :; fi
    _ropkg_text+=$file=$part
  done
}
${posixHook(command, BASH_FOLDER)}
_ropkg_hook() {
  local _ropkg_status=$?
  _ropkg_update
  return $_ropkg_status
}
if [[ \${PROMPT_COMMAND[*]-} != *_ropkg_hook* ]]; then
  PROMPT_COMMAND=_ropkg_hook\${PROMPT_COMMAND:+$'\\n'$PROMPT_COMMAND}
fi`;

const zsh = (command: string): string => `_ropkg_read() {
  local file
  for file; do
    _ropkg_text+=$file=
    if [[ -f $file && -r $file ]]; then _ropkg_text+="$(<$file)"; fi
  done
}
${posixHook(command, `_ropkg_folder=\${\${PWD:A}%/}`)}
_ropkg_hook() {
  emulate -L zsh
  _ropkg_update
}
autoload -Uz add-zsh-hook
add-zsh-hook precmd _ropkg_hook
add-zsh-hook chpwd _ropkg_hook`;

const fish = (command: string): string => `function _ropkg_read --no-scope-shadowing
    for _ropkg_file in $argv
        set -l _ropkg_part
        if test -f $_ropkg_file -a -r $_ropkg_file
            while read -z _ropkg_part
                set _ropkg_text "$_ropkg_text$_ropkg_part"
            end <$_ropkg_file
        end
        set _ropkg_text "$_ropkg_text=$_ropkg_file"
    end
end
function _ropkg_read_own --no-scope-shadowing
    for _ropkg_path in $argv
        if test -O $_ropkg_folder -a -O $_ropkg_path -a ! -L $_ropkg_path
            _ropkg_read $_ropkg_path
        else if test -e $_ropkg_path
            set _ropkg_text "$_ropkg_text$_ropkg_path"
        end
    end
end
function _ropkg_hook --on-event fish_prompt --on-variable PWD
    status is-command-substitution; and return
    set -l _ropkg_text ''
    set -l _ropkg_folder ''
    # Piped text would be split at each newline, and a last one would be lost. So a name follows the folder's, and is dropped.
    set -l _ropkg_steps (string split -n / -- (builtin realpath -- $PWD/.ropkg-end 2>/dev/null | string collect) '')
    set -e _ropkg_steps[-1]
    for _ropkg_step in '' $_ropkg_steps
        set _ropkg_folder "$_ropkg_folder$_ropkg_step/"
${PROJECT_FILES.map((name) => `        test -e "$_ropkg_folder"${name}; and _ropkg_read_own "$_ropkg_folder"{${name},${lockPathOf(name)}}`).join('\n')}
    end
    if test -z "$_ropkg_text$${ACTIVE}$${LEFT}"
        set -g _ropkg_seen ''
        return
    end
    set -l _ropkg_found $_ropkg_text
    _ropkg_read $${WATCHED}
    test "$PATH/$_ropkg_text" = "$_ropkg_seen"; and return
    ${LEFT_PASSED}="$${LEFT}" ${command} | source
    set _ropkg_text $_ropkg_found
    _ropkg_read $${WATCHED}
    set -g _ropkg_seen "$PATH/$_ropkg_text"
end`;

/** `ropkg` are the words that start it. Undefined for a shell that has no way to run something at a prompt. */
export function hookScript(shell: string, ropkg: string[]): string | undefined {
  const words = [...ropkg, 'env', shell, '--project'];
  if (shell === 'fish') return fish(words.map(FISH.quote).join(' '));
  return new Map(Object.entries({ bash, zsh })).get(shell)?.(words.map(POSIX.quote).join(' '));
}
