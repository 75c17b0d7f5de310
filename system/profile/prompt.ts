/** Starts a shell so that the user's start-up files run, and the prompt then shows where the user is. */
import { basename, join } from 'node:path';
import { CANNOT_WRITE, ignoring } from '../../base/errors';
import { makeFolder, readIfPresent, writeAtomically } from '../../base/fs/files';
import { plain } from '../../base/text/text';
import type { Root } from '../../store/root';

export interface ShellStart {
  args: string[];
  env: Record<string, string>;
}

/** Puts the PATH that the shell was given in front again. What start-up files have added follows it. */
const LEAD_PATH = `_ropkg_rest=$PATH:
PATH=$_ropkg_path
while [ -n "$_ropkg_rest" ]; do
  _ropkg_entry=\${_ropkg_rest%%:*} _ropkg_rest=\${_ropkg_rest#*:}
  case :$PATH: in *:"$_ropkg_entry":*) ;; *) [ -z "$_ropkg_entry" ] || PATH=$PATH:$_ropkg_entry ;; esac
done
unset _ropkg_path _ropkg_rest _ropkg_entry`;

// Prompts name the label's variable, so that nothing in the label is expanded. Themes set theirs anew for each line.
const MARK_PS1 = `case \${PS1-} in '(\${ROPKG_PROMPT}) '*) ;; *) PS1='(\${ROPKG_PROMPT}) '\${PS1-} ;; esac`;

const BASHRC = `_ropkg_path=$PATH
if [ -r ~/.bashrc ]; then . ~/.bashrc; fi
${LEAD_PATH}
_ropkg_prompt() {
  local status=$?
  ${MARK_PS1}
  return $status
}
if [[ \${PROMPT_COMMAND[1]+set} ]]; then
  PROMPT_COMMAND+=(_ropkg_prompt)
else
  PROMPT_COMMAND=\${PROMPT_COMMAND-}$'\\n'_ropkg_prompt
fi
`;

const SHRC = `_ropkg_path=$PATH
if [ -n "\${ROPKG_USER_ENV-}" ]; then ENV=$ROPKG_USER_ENV; else unset ENV; fi
unset ROPKG_USER_ENV
if [ -r "\${ENV-}" ]; then . "$ENV"; fi
${LEAD_PATH}
${MARK_PS1}
`;

/** The user's .zshenv may set ZDOTDIR itself. */
const ZSHENV = `_ropkg_path=$PATH _ropkg_files=$ZDOTDIR
if [[ -n \${ROPKG_USER_ZDOTDIR-} ]]; then ZDOTDIR=$ROPKG_USER_ZDOTDIR; else unset ZDOTDIR; fi
unset ROPKG_USER_ZDOTDIR
if [[ -r \${ZDOTDIR:-$HOME}/.zshenv ]]; then source "\${ZDOTDIR:-$HOME}/.zshenv"; fi
if [[ -o interactive ]]; then
  _ropkg_zdotdir=\${ZDOTDIR-} ZDOTDIR=$_ropkg_files
else
${LEAD_PATH}
fi
unset _ropkg_files
`;

const ZSHRC = `if [[ -n $_ropkg_zdotdir ]]; then ZDOTDIR=$_ropkg_zdotdir; else unset ZDOTDIR; fi
unset _ropkg_zdotdir
if [[ -r \${ZDOTDIR:-$HOME}/.zshrc ]]; then source "\${ZDOTDIR:-$HOME}/.zshrc"; fi
${LEAD_PATH}
_ropkg_prompt() {
  local mark="(\${ROPKG_PROMPT//\\%/%%}) "
  if [[ -o prompt_subst ]]; then mark='(\${ROPKG_PROMPT//\\%/%%}) '; fi
  [[ $PS1 == "$mark"* ]] || PS1=$mark$PS1
}
precmd_functions+=(_ropkg_prompt)
`;

/** fish runs this after its start-up files, and cannot run anything before them. So it asks the kernel for its first PATH. */
const FISH_INIT = `begin
    set -l given (string split0 </proc/$fish_pid/environ | string replace -rf '^PATH=' '' | string split :)
    for entry in $PATH
        contains -- $entry $given; or set -a given $entry
    end
    set -gx PATH $given
end
functions -c fish_prompt _ropkg_user_prompt
function _ropkg_return
    return $argv[1]
end
function fish_prompt
    set -l last $status
    printf '(%s) ' $ROPKG_PROMPT
    _ropkg_return $last
    _ropkg_user_prompt
end`;

/** Returns their folder, or undefined if the root cannot be written. */
function writeStartFiles(root: Root | undefined, files: Record<string, string>): string | undefined {
  if (!root) return undefined;
  const folder = join(root.state, 'shell');
  return ignoring(CANNOT_WRITE, () => {
    for (const [name, text] of Object.entries(files))
      if (readIfPresent(join(folder, name)) !== text) writeAtomically(join(makeFolder(folder), name), text);
    return folder;
  });
}

/**
 * What to add to the command line and environment of `shell`, a name or a path. Any unknown shell is taken for sh.
 * `root` is undefined where the shell will not see it.
 */
export function promptedShell(root: Root | undefined, shell: string, label: string): ShellStart {
  const shown = plain(label);
  const start = (args: string[], env: Record<string, string> = {}): ShellStart => ({
    args,
    env: { ROPKG_PROMPT: shown, ...env },
  });
  switch (basename(shell)) {
    case 'fish':
      return start(['--init-command', FISH_INIT]);
    case 'bash': {
      const folder = writeStartFiles(root, { bashrc: BASHRC });
      return folder ? start(['--rcfile', join(folder, 'bashrc')]) : start([], { PROMPT_COMMAND: MARK_PS1 });
    }
    case 'zsh': {
      const folder = writeStartFiles(root, { '.zshenv': ZSHENV, '.zshrc': ZSHRC });
      if (!folder) return start([], { PS1: `(${shown.replace(/[%$`\\]/g, '_')}) %m%# ` });
      return start([], { ZDOTDIR: folder, ROPKG_USER_ZDOTDIR: process.env.ZDOTDIR ?? '' });
    }
    default: {
      const folder = writeStartFiles(root, { shrc: SHRC });
      if (!folder) return start([], { PS1: `(\${ROPKG_PROMPT}) $ ` });
      // The shell expands ENV, so the path itself must not stand in it.
      const file = join(folder, 'shrc');
      return start([], { ENV: `\${ROPKG_SHRC}`, ROPKG_SHRC: file, ROPKG_USER_ENV: process.env.ENV ?? '' });
    }
  }
}
