/** Signs what the firmware starts: the boot loader, and each kernel together with its initrd. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { errnoOf, RopkgError } from '../../base/errors';
import { runTool } from '../../base/process/tools';
import { decodeTyped } from '../../base/text/text';
import { HOST_ARCH } from '../../store/names';
import type { Root } from '../../store/root';

export const EFI_NAMES: Record<string, string> = { amd64: 'x64', arm64: 'aa64' };
/** Of systemd-boot-efi. */
export const EFI_PROGRAMS = '/usr/lib/systemd/boot/efi';
export const STUB: string = `${EFI_PROGRAMS}/linux${EFI_NAMES[HOST_ARCH]}.efi.stub`;

/** Offsets in a PE32+ file: of the pointer to its header, and from that header's start. */
const PE = { pointer: 0x3c, imageBase: 48, sectionAlignment: 56, imageSize: 80 };

/** Both in PEM. */
export interface SigningKey {
  key: string;
  certificate: string;
}

function filesOfKey(root: Root): SigningKey {
  const folder = join(root.config, 'secure-boot');
  return { key: join(folder, 'key.pem'), certificate: join(folder, 'certificate.pem') };
}

function parseFile<Result>(path: string, what: string, parse: (bytes: Buffer | string) => Result): Result {
  const bytes = readFileSync(path);
  try {
    // DER starts with the tag of a sequence, and a long length.
    return parse(bytes[0] === 0x30 && bytes[1] === 0x82 ? bytes : decodeTyped(bytes, path).replace(/^[ \t]+/gm, ''));
  } catch (error) {
    if (!errnoOf(error)) throw error;
    const hint = bytes.includes('ENCRYPTED') ? 'remove its passphrase with `openssl pkey`.' : undefined;
    throw new RopkgError('invalid', `${path} does not hold ${what}`, { hint, cause: error });
  }
}

export function readSigningKey(keyFile: string, certificateFile: string): SigningKey {
  const key = parseFile(keyFile, 'a private key in PEM', (pem) => createPrivateKey({ key: pem, passphrase: '' }));
  const certificate = parseFile(certificateFile, 'a certificate', (bytes) => new X509Certificate(bytes));
  if (key.asymmetricKeyType !== 'rsa')
    throw new RopkgError('invalid', `${keyFile} is no RSA key, and firmware knows no other`);
  if (!certificate.checkPrivateKey(key))
    throw new RopkgError('invalid', `${certificateFile} is not the certificate of ${keyFile}`);
  return { key: String(key.export({ type: 'pkcs8', format: 'pem' })), certificate: certificate.toString() };
}

/** The system signs its later kernels itself. */
export function storeSigningKey(root: Root, signingKey: SigningKey): void {
  const files = filesOfKey(root);
  mkdirSync(join(files.key, '..'), { recursive: true, mode: 0o700 });
  for (const part of ['key', 'certificate'] as const) writeFileSync(files[part], signingKey[part], { mode: 0o600 });
}

export async function signProgram(root: Root, program: string, output: string): Promise<void> {
  const { key, certificate } = filesOfKey(root);
  const lacking = [key, certificate].find((path) => !existsSync(path));
  if (lacking) throw new RopkgError('not-found', `${lacking} is missing, so nothing can be signed for Secure Boot`);
  await runTool('sbsign', ['--key', key, '--cert', certificate, '--output', output, program]);
}

/** Makes a unified kernel image, which is the stub with these sections. `work` is a folder for its parts. */
export async function joinSections(stub: Buffer, sections: Record<string, Buffer>, work: string): Promise<string> {
  const header = stub.readUInt32LE(PE.pointer);
  const alignment = Math.max(4096, stub.readUInt32LE(header + PE.sectionAlignment));
  const aligned = (size: number): bigint => BigInt(Math.ceil(size / alignment) * alignment);
  let address = stub.readBigUInt64LE(header + PE.imageBase) + aligned(stub.readUInt32LE(header + PE.imageSize));
  const args: string[] = [];
  for (const [name, bytes] of Object.entries(sections)) {
    writeFileSync(join(work, name), bytes);
    args.push('--add-section', `.${name}=${name}`, '--change-section-vma', `.${name}=0x${address.toString(16)}`);
    address += aligned(bytes.length);
  }
  writeFileSync(join(work, 'stub'), stub);
  await runTool('objcopy', [...args, 'stub', 'unified'], { cwd: work });
  return join(work, 'unified');
}
