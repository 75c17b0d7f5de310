import { resolve } from 'node:path';
import { cannot, RopkgError } from '../../base/errors';
import { plain, plural, readTyped } from '../../base/text';
import { type PackOptions, pack as packSystem } from '../../disk/pack';
import type { Call } from '../call';
import { elapsedSeconds, printJson, printLines } from '../output';

type Options = {
  output?: string;
  format?: PackOptions['format'];
  size?: string;
  passphraseFile?: string;
  locked?: boolean;
};

function parseSize(text: string): number {
  const [, count, unit = ''] = /^(\d+(?:\.\d+)?) ?([MGT])(?:i?B)?$/i.exec(text.trim()) ?? [];
  if (!count) throw new RopkgError('usage', `--size must be such as 800M or 8G, not ${JSON.stringify(text)}`);
  return Number(count) * 1024 ** ('MGT'.indexOf(unit.toUpperCase()) + 2);
}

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
  const { output, format = 'disk', size, passphraseFile, locked = false } = call.options;
  if (!output) throw new RopkgError('usage', 'pack needs -o FILE');
  if (format !== 'disk' && (size ?? passphraseFile))
    throw new RopkgError('usage', '--size and --passphrase-file are for disks');
  const options = {
    output,
    format,
    locked,
    size: size === undefined ? undefined : parseSize(size),
    passphrase: passphraseFile && readPassphrase(passphraseFile),
  };
  const { packages } = await packSystem(call, call.args[0] as string, options).catch((error: unknown) => {
    throw cannot(`pack ${output}`, error);
  });
  const { dryRun } = call;
  if (call.json)
    printJson({
      path: resolve(output),
      format,
      packages: packages.length,
      seconds: elapsedSeconds(),
      ...(dryRun && { dryRun }),
    });
  else if (dryRun) printLines([plain(`Would pack ${plural(packages.length, 'package')} into ${output}`)]);
  else
    printLines([
      plain(`Packed ${plural(packages.length, 'package')} into ${output} in ${elapsedSeconds().toFixed(2)}s`),
    ]);
}
