/** A suite's Release file: its dates, its names, and the checksums of its indexes. */
import { RopkgError } from '../../base/errors';
import { parseFields } from '../deb/control';
import type { IndexFile, WantedFile } from './client';
import type { AptSource } from './source-list';

/** How far a server's clock may be ahead, as for apt. */
const CLOCK_SKEW = 10_000;

const CLEARSIGNED = /^-----BEGIN PGP SIGNED MESSAGE-----\r?\n/;

export function isClearsigned(text: string): boolean {
  return CLEARSIGNED.test(text);
}

/** The text of an InRelease file. It checks nothing, so it is for one that is trusted or has been verified. */
export function withoutSignature(text: string): string {
  if (!isClearsigned(text)) return text;
  return (/\n\r?\n(.*?)^-----BEGIN PGP SIGNATURE/ms.exec(text)?.[1] ?? '').replace(/^- /gm, '');
}

export type ListedFile = Pick<WantedFile, 'size' | 'sha256' | 'sha512'>;

export class Release {
  readonly text: string;
  /** By path below the suite's folder. Those with only MD5 or SHA-1 are left out. */
  readonly files: Map<string, ListedFile> = new Map();
  readonly #fields: Map<string, string>;

  constructor(text: string) {
    this.text = text;
    this.#fields = parseFields(text);
    const listed = (field: string, digits: number): RegExpExecArray[] => [
      ...this.field(field).matchAll(new RegExp(`^[ \\t]*([0-9a-f]{${digits}})[ \\t]+(\\d+)[ \\t]+(\\S+)`, 'gm')),
    ];
    for (const [, sha256, size, path = ''] of listed('sha256', 64))
      this.files.set(path, { size: Number(size), sha256 });
    for (const [, sha512, size, path = ''] of listed('sha512', 128))
      this.files.set(path, { ...this.files.get(path), size: Number(size), sha512 });
  }

  field(name: string): string {
    return this.#fields.get(name) ?? '';
  }

  /** What it says of its own priority. */
  preference(): Pick<IndexFile, 'manual' | 'upgrades'> {
    return { manual: this.field('notautomatic') === 'yes', upgrades: this.field('butautomaticupgrades') === 'yes' };
  }

  /** NaN if it has none. */
  time(field: 'date' | 'valid-until'): number {
    return Date.parse(this.field(field).replace(/(:\d\d)$/, '$1 UTC'));
  }

  checkDates({ ignoresDate, ignoresExpiry }: AptSource, hint: string): void {
    if (ignoresDate) return;
    if (this.time('date') > Date.now() + CLOCK_SKEW)
      throw new RopkgError('expired', `it is not valid before ${this.field('date')}`, { hint });
    const until = this.field('valid-until');
    if (!until || ignoresExpiry || this.time('valid-until') >= Date.now()) return;
    throw Number.isNaN(this.time('valid-until'))
      ? new RopkgError('invalid', 'its Valid-Until is not a date')
      : new RopkgError('expired', `it expired on ${until}`, { hint });
  }

  /** What it calls itself, if that is not the suite that was asked for. */
  otherName({ suite }: AptSource): string | undefined {
    const names = [this.field('codename'), this.field('suite')].filter(Boolean);
    const fits = suite.endsWith('/') || names.some((name) => suite === name || suite.startsWith(`${name}/`));
    return fits ? undefined : names[0];
  }

  /** Of a source's architectures, those for which it has lists of packages. */
  arches({ arches }: AptSource): string[] {
    const offered = this.field('architectures').split(/\s+/).filter(Boolean);
    const hasAllInEach = this.field('no-support-for-architecture-all') === 'Packages';
    return arches.filter((arch) =>
      arch === 'all' ? offered.includes(arch) && !hasAllInEach : offered.length === 0 || offered.includes(arch),
    );
  }
}
