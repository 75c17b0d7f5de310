/** The server's tokens and certificate. They are read again when their files change, so renewing needs no restart. */
import { unwatchFile, watchFile } from 'node:fs';
import { cannot, messageOf, RopkgError } from '../../base/errors';
import type { Report } from '../../base/events';
import { lazy } from '../../base/lazy';
import { readTyped } from '../../base/text/text';
import type { Certificate } from './listener';

const loadCrypto = lazy<typeof import('node:crypto')>(() => require('node:crypto'));
const loadTls = lazy<typeof import('node:tls')>(() => require('node:tls'));

const POLL_MS = 1000;

export function readCertificate(certificateFile: string, keyFile: string): Certificate {
  const read = (path: string, kind: string): string => {
    const text = readTyped(path).replace(/^[ \t]+|[ \t]+$/gm, '');
    if (!text.includes(`${kind}-----`))
      throw new RopkgError('invalid', `${path} holds no ${kind.toLowerCase()} in PEM`);
    return text;
  };
  const certificate = { cert: read(certificateFile, 'CERTIFICATE'), key: read(keyFile, 'PRIVATE KEY') };
  const { createPrivateKey, X509Certificate } = loadCrypto();
  try {
    if (!new X509Certificate(certificate.cert).checkPrivateKey(createPrivateKey(certificate.key)))
      throw new Error('the key is not that of the certificate');
    loadTls().createSecureContext(certificate);
  } catch (error) {
    const cause = certificate.key.includes('ENCRYPTED') ? 'the key has a passphrase' : messageOf(error);
    throw cannot(`use ${certificateFile} with ${keyFile}`, new RopkgError('invalid', cause, { cause: error }));
  }
  return certificate;
}

/** Calls `reload` after each change, until the returned function is called. If it throws, the old content stays in use. */
export function followFiles(paths: string[], report: Report, reload: () => void): () => void {
  const onChange = (): void => {
    try {
      reload();
      report({ type: 'note', message: `read ${paths.join(' and ')} again` });
    } catch (error) {
      report({ type: 'warning', message: `keeping what was read before: ${messageOf(error)}` });
    }
  };
  for (const path of paths) watchFile(path, { interval: POLL_MS, persistent: false }, onChange);
  return () => {
    for (const path of paths) unwatchFile(path, onChange);
  };
}
