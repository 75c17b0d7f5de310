/** What the tests of `deploy` share. */
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, tool } from './cli';

/** A new key, and the options with which ssh uses it and none of the developer's own. */
export function newLogin() {
  const file = join(scratch(), 'key');
  tool(['ssh-keygen', '-q', '-t', 'ed25519', '-N', '', '-f', file]);
  const options = [
    ...[`IdentityFile=${file}`, 'IdentitiesOnly=yes', 'IdentityAgent=none', 'BatchMode=yes', 'LogLevel=ERROR'],
    ...['StrictHostKeyChecking=no', 'UserKnownHostsFile=/dev/null'],
  ];
  return { publicKey: readFileSync(`${file}.pub`, 'utf8').trim(), options };
}

export const asFlags = (options: string[]) => options.flatMap((each) => ['--ssh-option', each]);
