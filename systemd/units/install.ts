/** Works out the symlinks that `systemctl enable` makes from the [Install] sections of units. */
import { posix } from 'node:path';
import { RopkgError } from '../../base/errors';
import { type ConfigFiles, invalid, noting, type Problem } from '../config-files';
import { expandSpecifiers, ROOT_SPECIFIERS, type Specifiers } from '../specifiers';
import { splitWords } from '../words';
import { findUnit, readInstallSection, type UnitFile } from './lookup';
import { isTemplate, parseUnitName, type Scope, templateOf, withInstance } from './names';
import { type Assignment, valuesOf, wordsOf } from './syntax';

/** For each setting, the folder in which the named unit gets a link to this one. */
const DEPENDENCY_FOLDERS = { WantedBy: 'wants', RequiredBy: 'requires', UpheldBy: 'upholds' };
const TYPES_WITH_ALIASES = ['service', 'socket', 'target', 'device', 'timer', 'path'];
/** With specifiers, each instance of a template can name further ones in `Also=`. */
const MAX_UNITS = 10_000;

export interface Enabled {
  /** Each link's target, by its path in /etc. */
  links: Map<string, string>;
  /** Those that were asked for and those that `Also=` names. A template has the name of its default instance, if any. */
  units: UnitFile[];
  /** The names that are masked or have no file. */
  absent: string[];
  problems: Problem[];
}

export interface EnableOptions {
  /** Those of the system. */
  specifiers: Specifiers;
  /** With `false`, any name can be an alias, as for Debian's deb-systemd-helper. */
  checksAliases?: boolean;
}

function nameSpecifiers(name: string): Specifiers {
  const { prefix = '', instance = '' } = parseUnitName(name) ?? {};
  return { n: name, N: name.replace(/\.\w+$/, ''), p: prefix, i: instance, j: prefix.replace(/.*-/, '') };
}

/** The name under which a unit is enabled. */
function withDefaultInstance(name: string, section: Assignment[], specifiers: Specifiers): string {
  const instance = valuesOf(section, 'DefaultInstance').at(-1);
  if (!isTemplate(name) || instance === undefined) return name;
  const named = withInstance(name, expandSpecifiers(instance, { ...specifiers, ...nameSpecifiers(name) }));
  if (!parseUnitName(named)) throw invalid(`${instance} cannot be the name of an instance`);
  return named;
}

/** Undefined for an alias that is the unit's own name. */
function aliasLink(unit: string, alias: string): string | undefined {
  // The old way to write WantedBy=.
  const [, dependent, linked] = /^([^/]+)\.(?:wants|requires)\/([^/]+)$/.exec(alias) ?? [];
  if (dependent && linked && parseUnitName(dependent) && [linked, templateOf(linked)].includes(unit)) {
    if (!isTemplate(linked) || isTemplate(dependent)) return alias;
  }
  const own = parseUnitName(unit);
  const name = isTemplate(alias) ? withInstance(alias, own?.instance ?? '') : alias;
  const other = parseUnitName(name);
  const fitsInstance = other?.instance === own?.instance || (own?.instance === '' && other?.instance !== undefined);
  if (other?.type !== own?.type || !fitsInstance) throw invalid(`${alias} cannot be an alias of ${unit}`);
  return name === unit ? undefined : name;
}

function dependencyLink(unit: string, dependent: string, folder: string): string {
  const parsed = parseUnitName(dependent);
  if (!parsed) throw invalid(`${dependent} is not the name of a unit`);
  if (isTemplate(unit) && parsed.instance === undefined)
    throw invalid(`${dependent} can only depend on an instance of ${unit}`);
  return `${dependent}.${folder}/${unit}`;
}

class Installer {
  readonly result: Enabled = { links: new Map(), units: [], absent: [], problems: [] };
  readonly #files: ConfigFiles;
  readonly #scope: Scope;
  readonly #specifiers: Specifiers;
  readonly #checksAliases: boolean;

  constructor(files: ConfigFiles, scope: Scope, { specifiers, checksAliases = true }: EnableOptions) {
    this.#checksAliases = checksAliases;
    this.#files = files;
    this.#scope = scope;
    this.#specifiers = { ...specifiers, ...(scope === 'system' && ROOT_SPECIFIERS) };
  }

  /** Returns the names that the unit's `Also=` gives. */
  enable(wanted: string): string[] {
    const unit = findUnit(this.#files, this.#scope, wanted);
    if (unit.state === 'found') return this.#attempt(unit, () => this.#install(unit)) ?? [];
    this.result.absent.push(wanted);
    return [];
  }

  #install(unit: UnitFile): string[] {
    const section = readInstallSection(this.#files, this.#scope, unit);
    const name = withDefaultInstance(unit.name, section, this.#specifiers);
    if (name !== unit.name && findUnit(this.#files, this.#scope, name).state === 'masked')
      throw invalid(`its default instance ${name} is masked`);
    const expand = (word: string): string => expandSpecifiers(word, { ...this.#specifiers, ...nameSpecifiers(name) });
    const linkOf = (alias: string): string | undefined => (this.#checksAliases ? aliasLink(unit.name, alias) : alias);
    const mayHaveAliases = TYPES_WITH_ALIASES.includes(parseUnitName(name)?.type ?? '');

    for (const alias of mayHaveAliases ? wordsOf(section, 'Alias') : [])
      this.#attempt(unit, () => this.#link(linkOf(expand(alias)), unit, { replaces: false }));
    for (const [key, folder] of Object.entries(DEPENDENCY_FOLDERS))
      for (const dependent of wordsOf(section, key))
        this.#attempt(unit, () =>
          this.#link(dependencyLink(name, expand(dependent), folder), unit, { replaces: true }),
        );
    if (unit.isLinked) this.#attempt(unit, () => this.#link(unit.name, unit, { replaces: false }));
    if (!this.result.units.some((each) => each.name === name)) this.result.units.push({ ...unit, name });

    // Unlike the other lists, this one cannot be emptied.
    const others = section.filter(({ key }) => key === 'Also');
    return others.flatMap(({ value }) => splitWords(value, 'kept').words).map(expand);
  }

  #link(name: string | undefined, unit: UnitFile, { replaces }: { replaces: boolean }): void {
    if (name === undefined) return;
    const path = `/etc/systemd/${this.#scope}/${name}`;
    const target = this.result.links.get(path) ?? this.#files.linkTarget(path);
    const isTaken =
      target === undefined
        ? this.#files.read(path) !== undefined
        : !replaces && posix.basename(target) !== posix.basename(unit.path);
    if (isTaken) throw invalid(`${path} exists already${target ? `, as a link to ${target}` : ''}`);
    this.result.links.set(path, unit.path);
  }

  #attempt<Result>({ path }: UnitFile, step: () => Result): Result | undefined {
    return noting(this.result.problems, { path }, step);
  }
}

/** Of two units with one alias, the first gets it. A fault in one unit keeps no other from being enabled. */
export function enableUnits(files: ConfigFiles, scope: Scope, names: string[], options: EnableOptions): Enabled {
  const installer = new Installer(files, scope, options);
  const queue = new Set(names);
  for (const name of queue) {
    for (const other of installer.enable(name)) queue.add(other);
    if (queue.size > MAX_UNITS) throw new RopkgError('too-large', `Also= leads to more than ${MAX_UNITS} units`);
  }
  return installer.result;
}
