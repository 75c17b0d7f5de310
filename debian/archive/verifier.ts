/** Chooses the program that checks signatures where apt does not. */
import { ignoring } from '../../base/errors';
import { findTool, toolCommand, toolPath } from '../../base/process/tools';

export interface Verifier {
  tool: 'gpgv' | 'sqv';
  path: string;
}

/** gpgv comes first, since it tells more about a failure. It throws if there is neither. */
export function findVerifier(): Verifier {
  const gpgv = ignoring(['missing-tool'], () => toolCommand('gpgv').at(-1));
  const sqv = gpgv ? undefined : findTool('sqv');
  return sqv ? { tool: 'sqv', path: sqv } : { tool: 'gpgv', path: gpgv ?? toolPath('gpgv') };
}
