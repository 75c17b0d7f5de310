/** Takes passwords out of the files of a root that others can read: an earlier ropkg, or a person, may have put them there. */
import { statSync } from 'node:fs';
import { explain } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { readTyped } from '../../base/text/text';
import { purgeExposedLogins } from '../../debian/archive/logins';
import { debianCache } from '../../debian/settings';
import type { Context } from '../context';

const loadLogins = lazy<typeof import('../config/logins')>(() => require('../config/logins'));
const loadCredentials = lazy<typeof import('../../mirror/client/credentials')>(() =>
  require('../../mirror/client/credentials'),
);

const MAY_HAVE_LOGIN = /:\/\/[^/\n]*@/;

/** A root that cannot be written, or a file with a fault, stays as it is. The verb reports that if it matters to it. */
function unlessImpossible(step: () => void): void {
  try {
    step();
  } catch (error) {
    if (!explain(error)) throw error;
  }
}

function protectSystemFile({ root, report }: Context): void {
  // The owner could not read a credentials file that another user had made.
  if (statSync(root.systemFile, { throwIfNoEntry: false })?.uid !== process.geteuid?.()) return;
  if (!MAY_HAVE_LOGIN.test(readTyped(root.systemFile))) return;
  const { moveLogins } = loadLogins();
  const { credentialsFile } = loadCredentials();
  if (!moveLogins(root)) return;
  const advice = 'change them if another user may have read them';
  report({
    type: 'note',
    message: `note: moved the passwords in ${root.systemFile} to ${credentialsFile(root)}; ${advice}`,
  });
}

export function protectLogins(context: Context): void {
  if (context.dryRun) return;
  unlessImpossible(() => protectSystemFile(context));
  unlessImpossible(() => purgeExposedLogins(debianCache(context.root)));
}
