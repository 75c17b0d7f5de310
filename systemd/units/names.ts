/** The names of units, and the folders that hold their files. */
import { searchPath } from '../config-files';

/** Where packages put the system's units. */
export const UNITS = '/usr/lib/systemd/system';

/** Whose units: the system's, or those of every user's session. */
export type Scope = 'system' | 'user';

export function unitFolders(scope: Scope): string[] {
  return searchPath(`systemd/${scope}`);
}

const TYPES = 'service|socket|target|device|mount|automount|swap|timer|path|slice|scope';
const NAME = new RegExp(`^([\\w:.\\\\-]+)(?:@([\\w:.\\\\@-]*))?\\.(${TYPES})$`);
const MAX_NAME = 255;

export interface UnitName {
  prefix: string;
  /** Empty for a template such as `getty@.service`, and undefined for a name with no `@`. */
  instance: string | undefined;
  type: string;
}

/** Undefined if no unit can have this name. */
export function parseUnitName(name: string): UnitName | undefined {
  const [, prefix, instance, type] = (name.length <= MAX_NAME && NAME.exec(name)) || [];
  return prefix && type ? { prefix, instance, type } : undefined;
}

/** As for systemctl, a name with no type means a service. */
export function withUnitType(name: string): string {
  return new RegExp(`\\.(${TYPES})$`).test(name) ? name : `${name}.service`;
}

export function isTemplate(name: string): boolean {
  return parseUnitName(name)?.instance === '';
}

/** A name with no `@` stays as it is. */
export function withInstance(name: string, instance: string): string {
  const parsed = parseUnitName(name);
  return parsed?.instance === undefined ? name : `${parsed.prefix}@${instance}.${parsed.type}`;
}

export function templateOf(name: string): string {
  return withInstance(name, '');
}
