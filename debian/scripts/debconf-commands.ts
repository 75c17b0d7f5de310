/** The db_ commands of debconf's shell library. */

import { ON_A_QUESTION, OTHERS } from './debconf';
import type { Simulated } from './machine';
import { UNKNOWN } from './shell/types';

/** The protocol is a line of words, so quoting does not keep them together. */
const request: Simulated = ({ name, args, variables }, { debconf }) => {
  const words = args
    .join(' ')
    .trim()
    .split(/[ \t]+/);
  const result = debconf.request(name === 'db_text' ? 'input' : name.slice('db_'.length), words);
  if (name !== 'db_stop') variables.set('RET', result ? (result.reply ?? '') : UNKNOWN);
  return result?.status;
};

export const DEBCONF_COMMANDS: Record<string, Simulated> = Object.fromEntries(
  [...ON_A_QUESTION, ...OTHERS, 'text'].map((name) => [`db_${name}`, request]),
);
