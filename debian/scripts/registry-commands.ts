/**
 * Commands that add a package to something that all packages share. Each records the package's part in its own image,
 * and a generator of triggers/set-generators.ts joins the parts.
 */
import { formatXmlCatalog, parseXmlCatalog, ROOT_ENTRIES } from '../../triggers/sets/catalogs';
import { ENABLED_PROFILES } from '../../triggers/sets/pam';
import { type Arguments, parseArguments, type Simulated } from './machine';

const FILE_NAME = /^\w[\w.+-]*$/;
/** For each type of identifier, the start of an entry that hands it on to another catalog. */
const DELEGATES = new Map([
  ['public', 'delegatePublic publicIdStartString'],
  ['system', 'delegateSystem systemIdStartString'],
  ['uri', 'delegateURI uriStartString'],
]);

function hasOnly({ options, operands }: Arguments, ...names: string[]): boolean {
  return operands.length === 0 && [...options.keys()].every((name) => names.includes(name));
}

/** Adds to the package's catalog, or to its part of the root catalog. */
const updateXmlCatalog: Simulated = ({ args }, { files }) => {
  const parsed = parseArguments(args, 'id', 'local', 'package', 'type');
  const [id = '', local, name = '', type = ''] = ['id', 'local', 'package', 'type'].map((each) => parsed.get(each));
  const delegate = DELEGATES.get(type);
  const isRoot = parsed.has('root');
  if (!parsed.has('add') || !hasOnly(parsed, 'add', 'sort', 'root', 'id', 'local', 'package', 'type')) return undefined;
  if (!delegate || !id || !FILE_NAME.test(name) || isRoot === (local !== undefined)) return undefined;
  const own = `/etc/xml/${name}.xml`;
  const [catalog, target] = local === undefined ? [`${ROOT_ENTRIES}/${name}`, own] : [own, local];
  if (/["<>\n]/.test(id + target) || files.kind(target, true) !== 'file') return undefined;
  const entries = parseXmlCatalog(files.read(catalog) ?? '');
  const key = `${delegate}="${id}"`;
  const value = `catalog="file://${target}"`;
  if ((entries.get(key) ?? value) !== value) return undefined;
  files.write(catalog, formatXmlCatalog(entries.set(key, value)));
  return 0;
};

/** The super catalog lists every /etc/sgml/*.cat, whatever it is told. */
const updateSgmlCatalog: Simulated = ({ args }) =>
  args.includes('--update-super') || args.includes('--super') ? 0 : undefined;

const updatePam: Simulated = ({ args }, { files }) => {
  const parsed = parseArguments(args, 'root');
  const names = parsed.has('enable') ? parsed.operands.splice(0) : [];
  if (!hasOnly(parsed, 'package', 'force', 'root', 'enable') || parsed.get('root')) return undefined;
  if (!names.every((name) => FILE_NAME.test(name))) return undefined;
  for (const name of names) files.write(`${ENABLED_PROFILES}/${name}`, '');
  return 0;
};

export const REGISTRY_COMMANDS: Record<string, Simulated> = {
  'update-xmlcatalog': updateXmlCatalog,
  'update-catalog': updateSgmlCatalog,
  'pam-auth-update': updatePam,
};
