import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { lazy } from '../../base/lazy';
import { plain, plural, readTyped, showSize } from '../../base/text/text';
import { type PackOptions, pack as packSystem } from '../../pack/pack';
import { type Call, parseSize } from '../call';
import { elapsedSeconds, printJson, printLines } from '../output';

const loadSecureBoot = lazy<typeof import('../../machine/live/secure-boot')>(() =>
  require('../../machine/live/secure-boot'),
);

type Options = {
  output?: string;
  push?: string[];
  format?: PackOptions['format'];
  size?: string;
  passphraseFile?: string;
  signKey?: string;
  signCert?: string;
  locked?: boolean;
};

function readPassphrase(file: string): string {
  const passphrase = readTyped(file).split('\n')[0] ?? '';
  if (!passphrase || passphrase !== passphrase.trim())
    throw new RopkgError(
      'invalid',
      `the first line of ${file} is empty, or starts or ends with a space that would have to be typed at every boot`,
    );
  return passphrase;
}

export async function pack(call: Call<Options>): Promise<void> {
  const {
    output,
    push,
    format = push === undefined ? 'disk' : 'oci',
    size,
    passphraseFile,
    signKey,
    signCert,
    locked = false,
  } = call.options;
  if (!output && push === undefined) throw new RopkgError('usage', 'pack needs -o FILE, or --push REFERENCE');
  if (push !== undefined && format !== 'oci') throw new RopkgError('usage', '--push is for the format oci');
  if (format !== 'disk' && format !== 'qcow2' && (size ?? passphraseFile ?? signKey))
    throw new RopkgError('usage', '--size, --passphrase-file and --sign-key are for disks');
  if ((signKey === undefined) !== (signCert === undefined))
    throw new RopkgError('usage', '--sign-key and --sign-cert go together');
  const options = {
    output,
    push,
    format,
    locked,
    size: size === undefined ? undefined : parseSize('--size', size),
    passphrase: passphraseFile === undefined ? undefined : readPassphrase(passphraseFile),
    signingKey: signKey === undefined ? undefined : loadSecureBoot().readSigningKey(signKey, signCert ?? ''),
    inputs: [passphraseFile, signKey, signCert].flatMap((path) => (path ? resolve(path) : [])),
  };
  const where = [output, ...(push ?? [])].filter(Boolean).join(' and ');
  const { packages, name, digest, pushed } = await packSystem(call, call.args[0] as string, options).catch(
    (error: unknown) => {
      throw cannot(`pack ${where}`, error);
    },
  );
  const { dryRun } = call;
  if (call.json) {
    const path = output ? resolve(output) : undefined;
    return printJson({
      path,
      format,
      packages,
      seconds: elapsedSeconds(),
      name,
      digest,
      pushed,
      ...(dryRun && { dryRun }),
    });
  }
  const what = `${plural(packages, 'package')} into ${where}`;
  printLines(
    [
      dryRun ? `Would pack ${what}` : `Packed ${what} in ${elapsedSeconds().toFixed(2)}s`,
      ...(digest ? [`  image: ${name}@${digest}`] : []),
      ...(pushed ? [`  sent: ${showSize(pushed.bytes)}`] : []),
    ].map(plain),
  );
}
