/** A surface is what others may rely on, as lists of one-line facts by subject. A later version may only add to it. */
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { brotliDecompressSync } from 'node:zlib';

/** Programs match on the values of these keys. */
const ENUMERATED = /\.(code|kind|status|type|unit|origin)$/;
/** Any other key is data, such as a public key or a full name. */
const FIELD = /^[a-zA-Z][a-zA-Z\d-]{0,30}$/;

/** Each key path with its type, such as `.added[].size: number`. */
export function shapeOf(value, path = '') {
  const type = value === null ? 'null' : Array.isArray(value) ? 'array' : typeof value;
  if (type === 'undefined') return [];
  const own = `${path || '.'}: ${type === 'string' && ENUMERATED.test(path) ? JSON.stringify(value) : type}`;
  if (type === 'array') return [own, ...value.flatMap((each) => shapeOf(each, `${path}[]`))];
  if (type !== 'object') return [own];
  return [
    own,
    ...Object.entries(value).flatMap(([key, each]) => shapeOf(each, `${path}.${FIELD.test(key) ? key : '*'}`)),
  ];
}

export class Surface {
  facts = {};

  add(subject, facts) {
    this.facts[subject] = [...new Set([...(this.facts[subject] ?? []), ...facts])].sort();
  }

  /** The facts of an earlier surface that this one lacks. */
  lacks(earlier) {
    return Object.entries(earlier).flatMap(([subject, facts]) =>
      facts.filter((fact) => !this.facts[subject]?.includes(fact)).map((fact) => `${subject}: ${fact}`),
    );
  }
}

function optionFacts({ flags, help, choices, repeats }) {
  // A default of several words is a description, which may be reworded.
  const byDefault = /\(default: (\S+)\)/.exec(help)?.[1];
  const value = flags.includes('<') ? ' VALUE' : '';
  return flags
    .match(/(?<![\w-])--?\w[\w-]*(?![^<]*>)/g)
    .flatMap((flag) => [
      ...(choices?.map((choice) => `${flag} ${choice}`) ?? [flag + value]),
      ...(byDefault ? [`${flag} is ${byDefault} by default`] : []),
      ...(repeats ? [`${flag} repeats`] : []),
    ]);
}

/** `definitions` is the module cmd/definitions.ts, of today or of a release. */
export function addVerbs(surface, { VERBS, ROOT_OPTION, COMMON_OPTIONS = [ROOT_OPTION], wordsOfVerb }) {
  for (const verb of VERBS) {
    const least = verb.usage.split('<').length - 1;
    const most = verb.usage.includes('...') ? Infinity : verb.usage.split(/[<[]/).length - 1;
    surface.add(`verb ${wordsOfVerb(verb).join(' ')}`, [
      ...[0, 1, 2, 3].filter((count) => count >= least && count <= most).map((count) => `arguments: ${count}`),
      ...[...verb.options, ...COMMON_OPTIONS].flatMap(optionFacts),
      ...(verb.passesThrough ? ['options end at the first argument'] : []),
    ]);
  }
}

export function filesIn(folder) {
  return readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => !entry.isDirectory())
    .map((entry) => join(entry.parentPath, entry.name).slice(folder.length + 1))
    .sort();
}

const STORED = {
  manifest: /^roimg\/.*\.json$/,
  generation: /^var\/lib\/ropkg\/generations\/\d+\.json$/,
  settings: /^var\/lib\/ropkg\/settings\/\w+\.json$/,
  'trust.json': /^var\/lib\/ropkg\/trust\.json$/,
  'published.json': /^var\/lib\/ropkg\/published\.json$/,
  'signing-key.json': /^etc\/ropkg\/signing-key\.json$/,
  'system.lock': /^etc\/ropkg\/system\.lock$/,
};

export function addStoredFields(surface, root) {
  for (const path of filesIn(root))
    for (const [name, pattern] of Object.entries(STORED))
      if (pattern.test(path))
        surface.add(`stored ${name}`, shapeOf(JSON.parse(readFileSync(join(root, path), 'utf8'))));
}

const indexOf = (folder) => JSON.parse(readFileSync(join(folder, 'index'), 'utf8').split('\n').slice(4).join('\n'));

/** A client refuses a later format, so here the number itself is a fact. */
export function addRepositoryFields(surface, folder) {
  const text = ({ sha256 }) => brotliDecompressSync(readFileSync(join(folder, 'meta', sha256))).toString();
  const add = (name, value) => {
    surface.add(`repository ${name}`, [...shapeOf(value), `format ${value.format}`]);
    return value;
  };
  const read = (name, ref) => add(name, JSON.parse(text(ref)));
  const { shards, extras, groups } = add('index', indexOf(folder));
  for (const shard of shards) for (const { bundle } of read('list', shard).packages) read('bundle', bundle);
  read('history', extras.history);
  for (const part of read('group', groups.files).parts) read('files', part);
  for (const name of ['names', 'commands']) {
    const lines = text(extras[name])
      .replace(/\.[a-z\d]{8}\b/g, '.TAG')
      .split('\n');
    surface.add(`repository ${name}`, lines.filter(Boolean));
  }
}
