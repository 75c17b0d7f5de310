/** Debian's control files: what they say of a package, and its relations to others. */
import { RopkgError } from '../../base/errors';
import { NAME, VERSION } from '../../store/names';
import { compareVersions } from '../../store/versions';

export interface Relation {
  name: string;
  /** What follows a colon: `any`, `native` or an architecture. */
  qualifier: string | undefined;
  operator: string | undefined;
  version: string | undefined;
}

export interface Deb {
  name: string;
  version: string;
  /** May be `all`. */
  arch: string;
  summary: string;
  /** Identifies the file. Where there is a `sha512`, this is its first half instead. */
  sha256: string;
  /** Only from an index that gives no SHA-256. */
  sha512?: string | undefined;
  size: number;
  /** A URL for apt, or the path of a local file. */
  location: string;
  essential: boolean;
  priority: string;
  /** apt's preferences give this version a negative priority. */
  isPinnedOut?: boolean;
  /** Its suite asks not to be chosen by itself, as backports do. */
  isManual?: boolean;
  /** It is offered by a suite of security updates. */
  isSecurity?: boolean;
  /** Pre-Depends and Depends. Each inner list holds alternatives. */
  depends: Relation[][];
  recommends: Relation[][];
  provides: Relation[];
  replaces: Relation[];
  breaks: Relation[];
  conflicts: Relation[];
}

/** The first line of each field, with continuation lines joined to it, by lower-case name. */
export function parseFields(stanza: string): Map<string, string> {
  const fields = new Map<string, string>();
  for (const field of stanza.split(/\n(?![ \t])/)) {
    const name = /^[^\s:]+(?=:)/.exec(field)?.[0];
    if (name) fields.set(name.toLowerCase(), field.slice(name.length + 1).trim());
  }
  return fields;
}

export function parseRelations(text: string | undefined): Relation[][] {
  const parse = (term: string): Relation => {
    const match = /^([^\s:(]+)(?::([^\s(]+))?\s*(?:\(\s*(<<|<=|=|>=|>>|<|>)\s*([^\s)<=>][^\s)]*)\s*\))?$/.exec(
      term.trim(),
    );
    if (!match)
      throw new RopkgError('invalid', `${JSON.stringify(term.trim().slice(0, 200))} is not a relation to a package`);
    const [, name = '', qualifier, operator, version] = match;
    return { name, qualifier, operator, version };
  };
  return (text ?? '')
    .split(',')
    .filter((group) => group.trim())
    .map((group) => group.split('|').map(parse));
}

export function showRelations(group: Relation[]): string {
  return group.map(({ name, operator, version }) => (operator ? `${name} (${operator} ${version})` : name)).join(' | ');
}

/** `<` and `>` are old spellings of `<=` and `>=`. */
const ORDERS: Record<string, number[]> = {
  '<<': [-1],
  '<=': [-1, 0],
  '<': [-1, 0],
  '=': [0],
  '>=': [0, 1],
  '>': [0, 1],
  '>>': [1],
};

export function allows(
  { operator, version }: Pick<Relation, 'operator' | 'version'>,
  candidate: string | undefined,
): boolean {
  if (!operator || version === undefined) return true;
  return candidate !== undefined && ORDERS[operator]?.includes(compareVersions(candidate, version)) === true;
}

export function isNamedBy(relation: Relation, deb: Deb): boolean {
  return deb.name === relation.name && allows(relation, deb.version);
}

/** Only a Provides with a version satisfies a relation that has one. */
export function isProvidedFor(relation: Relation, deb: Deb): boolean {
  return deb.provides.some(({ name, version }) => name === relation.name && allows(relation, version));
}

export function toDeb(fields: Map<string, string>, file: Pick<Deb, 'sha256' | 'sha512' | 'size' | 'location'>): Deb {
  const [name = '', version = '', arch = ''] = ['package', 'version', 'architecture'].map((key) => fields.get(key));
  const fault = (!NAME.test(name) && 'Package') || (!VERSION.test(version) && 'Version') || (!arch && 'Architecture');
  if (fault) throw new RopkgError('invalid', `the ${fault} field of ${file.location} is missing or not valid`);
  return {
    name,
    version,
    arch,
    summary: (fields.get('description') ?? '').split('\n', 1)[0]?.slice(0, 1000) ?? '',
    ...file,
    essential: fields.get('essential') === 'yes',
    priority: fields.get('priority') ?? 'optional',
    depends: [...parseRelations(fields.get('pre-depends')), ...parseRelations(fields.get('depends'))],
    recommends: parseRelations(fields.get('recommends')),
    provides: parseRelations(fields.get('provides')).flat(),
    replaces: parseRelations(fields.get('replaces')).flat(),
    breaks: parseRelations(fields.get('breaks')).flat(),
    conflicts: parseRelations(fields.get('conflicts')).flat(),
  };
}
