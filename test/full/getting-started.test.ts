/** The whole first page of the manual, with its disk. Takes 3 minutes. */
import t from 'tap';
import { followSteps, openShell, readPage, stepsOf } from '../support/manual';
import { makePortable } from '../support/portable';

t.test('"Getting started" leads from the archive to a login prompt', async (t) => {
  const steps = stepsOf(readPage('docs/getting-started.md'));
  const boot = steps.pop();
  const shell = await openShell(t, makePortable('folder'));
  await followSteps(t, shell, steps);
  await t.resolves(shell.runUntil(boot.command, new RegExp(boot.output.trim().split('\n').at(-1))), 'the disk boots');
});
