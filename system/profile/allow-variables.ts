/**
 * Consent to an env-file. Passwords and ports change often and need none. A variable that makes a shell, the loader or a
 * common tool run code does, since a `git pull` could otherwise run anything at the next prompt.
 */
import { RopkgError } from '../../base/errors';
import { makeFolder, readIfPresent, removeFile, writeAtomically } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { compareText } from '../../base/text/text';
import type { Root } from '../../store/root';
import type { ProjectEnvironment } from '../config/environment';
import { consentFile, consentFolder } from './allow';
import { canonicalProject } from './places';

const RUNS_CODE = [
  /^(BASH_\w+|ENV|SHELL|SHELLOPTS|IFS|CDPATH|FPATH|ZDOTDIR|INPUTRC|MAILPATH|HISTFILE|HOME|XDG_\w+)$/,
  /^(R?PS\d?|R?PROMPT\w*|SPROMPT|(READ)?NULLCMD|(fish|_)\w*|[a-z]*path|[a-z]+_functions)$/,
  /^(LD_\w+|GCONV_PATH|GLIBC_TUNABLES|OPENSSL_(CONF|MODULES|ENGINES))$/,
  /^(NODE_(OPTIONS|PATH)|PYTHON(PATH|HOME|STARTUP|WARNINGS|USERBASE)|PERL5?(OPT|LIB|DB)|RUBY(OPT|LIB)|JAVA_TOOL_OPTIONS)$/,
  /^(GIT_\w+|\w*ASKPASS|\w*EDITOR|VISUAL|\w*PAGER|BROWSER|LESS(OPEN|CLOSE)|VIMINIT|MAKEFILES|MAKEFLAGS)$/,
];

type Given = Pick<ProjectEnvironment, 'fromFiles'>;

function guarded({ fromFiles }: Given): [string, string][] {
  const entries = Object.entries(fromFiles).filter(([name]) => RUNS_CODE.some((pattern) => pattern.test(name)));
  return entries.sort(([a], [b]) => compareText(a, b));
}

export function variablesConsentFile(root: Root, projectFile: string): string {
  return `${consentFile(root, projectFile)}.env`;
}

/** It has the form of the project's own consent, so gc treats both alike. */
function consentTo(projectFile: string, environment: Given): string {
  return `${sha256(JSON.stringify(guarded(environment)))}  ${canonicalProject(projectFile)}\n`;
}

export function allowVariables(root: Root, projectFile: string, environment: Given): void {
  const path = variablesConsentFile(root, projectFile);
  if (guarded(environment).length === 0) return removeFile(path);
  makeFolder(consentFolder(root));
  writeAtomically(path, consentTo(projectFile, environment));
}

export function requireAllowedVariables(root: Root, projectFile: string, environment: Given): void {
  const names = guarded(environment).map(([name]) => name);
  if (names.length === 0) return;
  if (readIfPresent(variablesConsentFile(root, projectFile)) === consentTo(projectFile, environment)) return;
  throw new RopkgError('usage', `the env-file of ${projectFile} sets ${names.join(', ')} to what is not allowed`, {
    hint: 'such variables can run code. Read the file, then run `ropkg allow` in its folder.',
  });
}
