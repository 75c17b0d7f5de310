/** The scripts know the verbs, so the first word completes without starting ropkg. For the rest they ask it. */
import { FILES, nextVerbs } from './candidates';

const verbs = [...nextVerbs([])];
const quoted = (text: string): string => `'${text.replaceAll("'", "'\\''")}'`;

const bash = `_ropkg() {
  local current=\${COMP_WORDS[COMP_CWORD]}
  if [[ $COMP_CWORD == 1 && $current != -* ]]; then
    mapfile -t COMPREPLY < <(compgen -W '${verbs.map(([verb]) => verb).join(' ')}' -- "$current")
    return 0
  fi
  mapfile -t COMPREPLY < <(ropkg --complete "\${COMP_WORDS[@]:1:COMP_CWORD}" 2>/dev/null)
  COMPREPLY=("\${COMPREPLY[@]%%$'\\t'*}")
  if [[ \${COMPREPLY[0]-} == ${FILES} ]]; then
    COMPREPLY=()
    compopt -o default 2>/dev/null
  fi
  return 0
}
complete -F _ropkg ropkg
`;

const zsh = `#compdef ropkg
_ropkg() {
  local -a found
  if [[ $CURRENT == 2 && $words[2] != -* ]]; then
    found=(
${verbs.map((pair) => `      ${quoted(pair.join(':'))}`).join('\n')}
    )
  else
    found=(\${(f)"$(ropkg --complete "\${(@Q)words[2,CURRENT]}" 2>/dev/null)"})
    [[ $found[1] == ${FILES} ]] && { _files; return }
    found=("\${(@)found/$'\\t'/:}")
  fi
  _describe ropkg found
}
if [[ $funcstack[1] == _ropkg ]]; then _ropkg "$@"; else compdef _ropkg ropkg; fi
`;

const fish = `function __ropkg_at_verb
    test (count (commandline -opc)) -eq 1; and not string match -q -- '-*' (commandline -ct)
end
function __ropkg_candidates
    set -l current (commandline -ct)
    set -l found (ropkg --complete (commandline -opc)[2..] "$current" 2>/dev/null)
    if test "$found[1]" = ${FILES}
        __fish_complete_path "$current"
    else
        string join \\n -- $found
    end
end
complete -c ropkg -f -n 'not __ropkg_at_verb' -a '(__ropkg_candidates)'
${verbs.map(([verb, help]) => `complete -c ropkg -f -n __ropkg_at_verb -a ${verb} -d ${quoted(help)}`).join('\n')}
`;

export const SCRIPTS: Map<string, string> = new Map(Object.entries({ bash, zsh, fish }));
