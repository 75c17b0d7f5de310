/** Turns `ropkg run NAME` into the command that carries out the project's task of that name. */
import { dirname } from 'node:path';
import { CANNOT_WRITE, ignoring, RopkgError } from '../../base/errors';
import { didYouMean } from '../../base/text/suggest';
import type { Command } from '../../sandbox/command';
import type { Root } from '../../store/root';
import type { Config } from '../config/config';
import { makePrivateFolder, stateFolder } from '../config/data-folders';
import { prepareScript, scriptVariables } from './script';
import { SHELL } from './shell';

export interface TaskStart extends Pick<Command, 'program' | 'variables' | 'folder'> {
  takesArguments: boolean;
}

/** `command` is the task's name and its arguments, which start at index `commandAt` of ropkg's own. */
export function startOfTask(root: Root, { file, tasks }: Config, command: string[], commandAt: number): TaskStart {
  const [name = '', ...rest] = command;
  const written = tasks.get(name) ?? '';
  const { text, takesArguments } = prepareScript(written, true);
  if (rest.length > 0 && !takesArguments) {
    throw new RopkgError('usage', `the task ${name} takes no arguments, since it does not end in a plain command`, {
      hint: 'write "$@" in its text where they belong.',
    });
  }
  const variables = scriptVariables(root, file.path, written);
  if ('STATE' in variables) ignoring(CANNOT_WRITE, () => makePrivateFolder(stateFolder(root, file.path)));
  return {
    // The name becomes $0, with which the shell starts its messages.
    program: { kind: 'words', words: [SHELL, '-c', '--', text], first: commandAt },
    variables,
    folder: dirname(file.path),
    takesArguments,
  };
}

/** Adds the project's tasks to the error for a command that nothing has. */
export function orUnknownTask(error: RopkgError, { tasks }: Config, name: string): RopkgError {
  const known = `the tasks are ${[...tasks.keys()].join(', ')}.`;
  const close = didYouMean(name, tasks.keys());
  return error.reworded(`cannot run ${name}: it is no task of the project, and no installed package provides it`, {
    hint: close ? `${close} All ${known}` : `${known} For a command, ${error.hint}`,
  });
}
