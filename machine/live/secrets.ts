/** Reads the files on the machine that a [system] table takes secrets from. No message quotes them. */
import { readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { ignoring } from '../../base/errors';
import { UNREACHABLE } from '../../base/fs/files';
import { sha256 } from '../../base/hash';
import { decodeTyped } from '../../base/text/text';
import type { Root } from '../../store/root';
import { PASSWORD_HASH, SettingError, type Settings, secretFilesOf } from '../../system/config/settings';

const MAX_SECRET = 16 * 2 ** 20;

export interface Secrets {
  /** By their paths below /etc. */
  etc: Map<string, Buffer>;
  /** By user. */
  passwordHashes: Map<string, string>;
  /** For those that cannot be had. */
  faults: SettingError[];
  /** Changes with any of them. Undefined if the table names none. */
  digest: string | undefined;
}

function readSecret(path: string): Buffer | undefined {
  const stats = ignoring(UNREACHABLE, () => statSync(path));
  return stats?.isFile() && stats.size <= MAX_SECRET ? ignoring(UNREACHABLE, () => readFileSync(path)) : undefined;
}

export function readSecrets(root: Root, settings: Settings): Secrets {
  const secrets: Secrets = { etc: new Map(), passwordHashes: new Map(), faults: [], digest: undefined };
  for (const { key, path } of secretFilesOf(settings)) {
    const name = String(key[1]);
    const bytes = readSecret(join(root.path, path));
    secrets.digest = sha256(`${secrets.digest} ${bytes && sha256(bytes)}`);
    if (!bytes) {
      const message = `the machine has no file ${path}, of at most 16 MiB, to take a secret from`;
      secrets.faults.push(new SettingError('not-found', key, message, 'put it there, and run `ropkg apply`.'));
    } else if (key[0] === 'etc') secrets.etc.set(name, bytes);
    else {
      const hash = ignoring(['invalid'], () => decodeTyped(bytes, path).trim()) ?? '';
      const message = `${path} must hold a hash, as \`openssl passwd -6\` prints it`;
      if (PASSWORD_HASH.test(hash)) secrets.passwordHashes.set(name, hash);
      else secrets.faults.push(new SettingError('invalid', key, message));
    }
  }
  return secrets;
}
