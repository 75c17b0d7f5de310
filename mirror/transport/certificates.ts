import { existsSync } from 'node:fs';
import { createSecureContext, rootCertificates, type SecureContext } from 'node:tls';
import { readIfPresent } from '../../base/fs/files';

/** Of Debian and Arch, Fedora in two places, SUSE, and Alpine. */
const BUNDLES = [
  '/etc/ssl/certs/ca-certificates.crt',
  '/etc/pki/tls/certs/ca-bundle.crt',
  '/etc/pki/ca-trust/extracted/pem/tls-ca-bundle.pem',
  '/etc/ssl/ca-bundle.pem',
  '/etc/ssl/cert.pem',
];

let context: SecureContext | undefined;

/**
 * Trusts the system's authorities, or Node's where the system has none, and those in NODE_EXTRA_CA_CERTS. The front
 * hides that variable from Node, which would read the file at every start, so it is read here.
 */
export function secureContext(): SecureContext {
  if (context) return context;
  const { SSL_CERT_FILE, NODE_EXTRA_CA_CERTS } = process.env;
  const systemFile = SSL_CERT_FILE || BUNDLES.find(existsSync);
  const system = (systemFile && readIfPresent(systemFile)) || rootCertificates.join('\n');
  const extra = NODE_EXTRA_CA_CERTS && NODE_EXTRA_CA_CERTS !== systemFile ? readIfPresent(NODE_EXTRA_CA_CERTS) : '';
  context = createSecureContext({ ca: extra ? [system, extra] : system });
  return context;
}
