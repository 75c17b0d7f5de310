/** Adds the accounts of sysusers.d to the tables, with the numbers that systemd-sysusers would give them. */
import { RopkgError } from '../../base/errors';
import { invalid, noting, type Problem } from '../config-files';
import { declaredAccounts, type GroupLine, NO_LOGIN, type PlacedLine, type RangeLine, type UserLine } from './lines';
import type { AccountTables } from './tables';

/** Debian keeps the numbers below for base-passwd, and those above for people. */
const SYSTEM_RANGE: RangeLine = { type: 'r', first: 101, last: 999 };

/** Tells the owner of a file, for a line that takes its number from one. */
export type OwnerOf = (path: string) => { uid: number; gid: number } | undefined;

function* highestFirst(ranges: RangeLine[]): Generator<number> {
  let below = Number.POSITIVE_INFINITY;
  for (const { first, last } of ranges.toSorted((a, b) => b.last - a.last)) {
    for (let id = Math.min(last, below - 1); id >= first; id--) yield id;
    below = Math.min(below, first);
  }
}

class AccountMaker {
  readonly #tables: AccountTables;
  readonly #ranges: RangeLine[];
  readonly #ownerOf: OwnerOf;
  /** Users and groups draw from one sequence. */
  readonly #unused: Generator<number>;
  /** The groups that `g` lines have made in this run. */
  readonly #newGroups = new Set<string>();

  constructor(tables: AccountTables, ranges: RangeLine[], ownerOf: OwnerOf) {
    this.#tables = tables;
    this.#ranges = ranges;
    this.#ownerOf = ownerOf;
    this.#unused = highestFirst(ranges);
  }

  addGroup({ name, id }: GroupLine): void {
    const { group, reserved } = this.#tables;
    if (group.find(name)) return;
    const isAvailable = typeof id === 'number' && group.nameOf(id) === undefined && reserved.groups.allows(name, id);
    this.#tables.addGroup(name, isAvailable ? id : this.#freeGid(name, [this.#idOfFile(id, 'gid')]));
    this.#newGroups.add(name);
  }

  addUser(line: UserLine): void {
    const { name, id, comment = '', home, shell, isLocked } = line;
    const { passwd, reserved } = this.#tables;
    const gid = this.#primaryGroup(line);
    if (passwd.find(name)) return;
    // A line that has chosen the group as well may give the user the number of any other group.
    const mayShareNumber = line.group !== undefined || this.#newGroups.has(name);
    const isAvailable =
      typeof id === 'number' &&
      reserved.users.allows(name, id) &&
      (mayShareNumber ? passwd.nameOf(id) === undefined : this.#isFreeUid(name, id));
    const uid = isAvailable ? id : this.#freeUid(name, [this.#idOfFile(id, 'uid'), gid]);
    const defaults = uid === 0 ? { home: '/root', shell: '/bin/sh' } : { home: '/', shell: NO_LOGIN };
    this.#tables.addUser({ name, uid, gid, comment, home: home ?? defaults.home, shell: shell ?? defaults.shell });
    if (isLocked) this.#tables.setExpired(name, true);
  }

  /** Makes the user's own group, if that is the one and it is missing. */
  #primaryGroup({ name, id, group }: UserLine): number {
    const groups = this.#tables.group;
    const existing = groups.idOf(typeof group === 'string' ? group : name);
    // For systemd, a group of the user's name that was there before goes even before a number that the line gives.
    if (existing !== undefined && !(typeof group === 'number' && this.#newGroups.has(name))) return existing;
    if (typeof group === 'number' && groups.nameOf(group) !== undefined) return group;
    if (group !== undefined) throw invalid(`there is no group ${group} for the user ${name}`);
    const gid = this.#freeGid(name, [typeof id === 'number' ? id : this.#idOfFile(id, 'gid')]);
    this.#tables.addGroup(name, gid);
    return gid;
  }

  #idOfFile(path: number | string | undefined, kind: 'uid' | 'gid'): number | undefined {
    const id = typeof path === 'string' ? this.#ownerOf(path)?.[kind] : undefined;
    return id && this.#ranges.some(({ first, last }) => first <= id && id <= last) ? id : undefined;
  }

  /** A user and a group share a number only if they share their name. */
  #isFreeUid(name: string, id: number): boolean {
    const { passwd, group } = this.#tables;
    return passwd.nameOf(id) === undefined && (group.nameOf(id) ?? name) === name;
  }

  /** Whether neither a user's nor a group's reservation stands in the way. */
  #isUnreserved(name: string, id: number): boolean {
    const { users, groups } = this.#tables.reserved;
    return users.allows(name, id) && groups.allows(name, id);
  }

  #freeUid(name: string, preferred: (number | undefined)[]): number {
    const { passwd, reserved } = this.#tables;
    const own = reserved.users.idOf(name);
    if (own !== undefined && passwd.nameOf(own) === undefined) return own;
    return this.#firstFree(preferred, (id) => this.#isFreeUid(name, id) && this.#isUnreserved(name, id));
  }

  #freeGid(name: string, preferred: (number | undefined)[]): number {
    const { passwd, group, reserved } = this.#tables;
    const own = reserved.groups.idOf(name);
    if (own !== undefined && group.nameOf(own) === undefined) return own;
    const isFree = (id: number): boolean => group.nameOf(id) === undefined && (passwd.nameOf(id) ?? name) === name;
    return this.#firstFree(preferred, (id) => isFree(id) && this.#isUnreserved(name, id));
  }

  #firstFree(preferred: (number | undefined)[], isFree: (id: number) => boolean): number {
    const found = preferred.find((id) => id !== undefined && isFree(id));
    if (found !== undefined) return found;
    // A `for…of` would close the sequence on its return.
    for (let next = this.#unused.next(); !next.done; next = this.#unused.next())
      if (isFree(next.value)) return next.value;
    throw new RopkgError('too-large', 'there is no free id for a system account');
  }
}

/** An account that exists is left as it is. Returns the lines that could not be followed. */
export function applySysusers(tables: AccountTables, lines: PlacedLine[], ownerOf: OwnerOf): Problem[] {
  const { users, groups, members } = declaredAccounts(lines);
  const ranges = lines.filter((line) => line.type === 'r');
  const maker = new AccountMaker(tables, ranges.length > 0 ? ranges : [SYSTEM_RANGE], ownerOf);
  const problems: Problem[] = [];
  for (const line of groups.values()) noting(problems, line.place, () => maker.addGroup(line));
  for (const line of users.values()) noting(problems, line.place, () => maker.addUser(line));
  for (const { user, group } of [...members.values()].flat()) tables.setMember(group, user, true);
  return problems;
}
