/** The commands that make and look up users and groups. */

import { isConfName } from '../../systemd/config-files';
import { ACCOUNT_NAME, NO_LOGIN, SYSUSERS } from '../../systemd/sysusers/lines';
import { type Arguments, type Machine, parseArguments, prints, type Simulated } from './machine';
import { UNKNOWN } from './shell/types';

/** Options that change only messages, passwords, or the range from which a machine takes the number. */
const HARMLESS = `quiet q debug verbose system r force-badname allow-bad-names allow-all-names badname disabled-password
  disabled-login firstuid lastuid firstgid lastgid no-log-init l f force`.split(/\s+/);
const USER_FIELDS = 'home home-dir d shell s gecos comment c ingroup gid g groups G'.split(' ');
const RANGES = ['firstuid', 'lastuid', 'firstgid', 'lastgid'];

function hasOnly({ options }: Arguments, ...names: string[]): boolean {
  return [...options].every(([name, value]) => [...HARMLESS, ...names].includes(name) && !value.includes(UNKNOWN));
}

/** A number that a script chooses is kept, as other machines may count on it. */
function fixedId(text: string | undefined): string | undefined {
  return /^[1-9]\d*$/.test(text ?? '') ? text : undefined;
}

function groupName({ accounts }: Machine, nameOrId: string): string | undefined {
  const matches = [...accounts.groups()].filter(([name, id]) => name === nameOrId || id === nameOrId);
  return matches.length === 1 ? matches[0]?.[0] : undefined;
}

function join({ effects, accounts }: Machine, user: string, groups: string[]): number | undefined {
  if (!accounts.users().has(user) || !groups.every((group) => accounts.groups().has(group))) return undefined;
  for (const group of groups) effects.memberships.push({ user, group });
  return 0;
}

function makeGroup({ effects }: Machine, name: string, id: string | undefined): void {
  effects.accounts.set(name, { ...effects.accounts.get(name), name, groupId: fixedId(id), hasGroup: true });
}

const addGroup: Simulated = ({ name: command, args }, machine) => {
  const parsed = parseArguments(args, 'gid', 'g', ...RANGES);
  const [name = '', other] = parsed.operands;
  if (!hasOnly(parsed, 'gid', 'g', 'group') || !ACCOUNT_NAME.test(name)) return undefined;
  if (other) return join(machine, name, [other]);
  if (!machine.accounts.groups().has(name)) makeGroup(machine, name, parsed.get('gid', 'g'));
  else if (command.endsWith('groupadd') && !parsed.has('f', 'force')) return 9;
  return 0;
};

const addUser: Simulated = (call, machine) => {
  const parsed = parseArguments(call.args, ...USER_FIELDS, ...RANGES, 'uid', 'u');
  const { operands, get, has } = parsed;
  const [name = '', other] = operands;
  const isAddUser = call.name.endsWith('adduser');
  if (other || (isAddUser && has('group') && !has('system'))) return addGroup(call, machine);
  const flags = ['group', 'no-create-home', 'M', 'm', 'create-home', 'U', 'user-group'];
  if (!hasOnly(parsed, ...USER_FIELDS, ...flags, 'uid', 'u') || !ACCOUNT_NAME.test(name)) return undefined;
  // adduser has other defaults for a person.
  if (isAddUser && !has('system')) return undefined;
  if (machine.accounts.users().has(name)) return isAddUser ? 0 : 9;
  const named = get('ingroup', 'g', 'gid');
  const group = named ? groupName(machine, named) : isAddUser && !has('group') ? 'nogroup' : name;
  if (!group) return undefined;
  if (!machine.accounts.groups().has(group)) makeGroup(machine, group, get('uid', 'u'));
  const user = {
    id: fixedId(get('uid', 'u')),
    group,
    home: get('home', 'home-dir', 'd') ?? (isAddUser ? '/nonexistent' : `/home/${name}`),
    shell: get('shell', 's') ?? (isAddUser ? NO_LOGIN : '/bin/sh'),
    comment: get('gecos', 'comment', 'c') ?? '',
  };
  machine.effects.accounts.set(name, { ...machine.effects.accounts.get(name), name, user });
  const makesHome = isAddUser
    ? !has('no-create-home') && !/^\/nonexistent(\/|$)/.test(user.home)
    : has('m', 'create-home');
  if (makesHome && !machine.files.kind(user.home, true)) {
    machine.files.makeFolder(call.resolve(user.home));
    machine.files.setPermissions(call.resolve(user.home), () => ({ user: name, group }));
    if (!isAddUser) machine.effects.unhandled.add({ kind: 'skeleton', user: name });
  }
  return join(machine, name, get('G', 'groups')?.split(',') ?? []);
};

const changeUser: Simulated = ({ args }, machine) => {
  const parsed = parseArguments(args, ...USER_FIELDS, 'e', 'expiredate');
  const { operands, get, has } = parsed;
  const [name = ''] = operands;
  const user = machine.effects.accounts.get(name)?.user;
  const allowed = user ? [...USER_FIELDS, 'L', 'lock', 'U', 'unlock', 'e', 'expiredate'] : ['G', 'groups'];
  const group = has('g', 'gid') ? groupName(machine, get('g', 'gid') ?? '') : user?.group;
  if (!hasOnly(parsed, 'a', 'append', ...allowed) || get('e', 'expiredate') || (user && !group)) return undefined;
  if (user)
    Object.assign(user, {
      home: get('d', 'home') ?? user.home,
      shell: get('s', 'shell') ?? user.shell,
      comment: get('c', 'comment') ?? user.comment,
      group,
    });
  return join(machine, name, get('G', 'groups')?.split(',') ?? []);
};

const changeGroup: Simulated = ({ args }, machine) => {
  const parsed = parseArguments(args, 'a', 'add');
  const user = parsed.get('a', 'add');
  return user && hasOnly(parsed, 'a', 'add') ? join(machine, user, parsed.operands) : undefined;
};

const getEntry: Simulated = (call, { accounts }) => {
  const [table, ...keys] = call.args;
  if ((table !== 'passwd' && table !== 'group') || keys.some((key) => key.includes(UNKNOWN))) return undefined;
  const lines = accounts.table(table);
  const found = keys.map((key) => lines.find((line) => line.split(':')[/^\d+$/.test(key) ? 2 : 0] === key));
  prints(call, ...(keys.length > 0 ? found.filter((line) => line !== undefined) : lines));
  return found.includes(undefined) ? 2 : 0;
};

const identify: Simulated = (call, { accounts }) => {
  const { operands, has } = parseArguments(call.args);
  const [name = 'root'] = call.name.endsWith('whoami') ? [] : operands;
  const user = accounts.users().get(name);
  const groups = accounts.groups();
  if (!user) return name.includes(UNKNOWN) ? undefined : 1;
  const all = [
    ...new Set([user.group, ...[...groups.keys()].filter((each) => accounts.membersOf(each).includes(name))]),
  ];
  const show = (group: string): string => (has('n', 'name') ? group : (groups.get(group) ?? UNKNOWN));
  const both = (group: string): string => `${show(group)}(${group})`;
  if (call.name.endsWith('whoami')) return prints(call, name);
  if (call.name.endsWith('groups')) return prints(call, (operands.length > 0 ? `${name} : ` : '') + all.join(' '));
  if (has('u', 'user')) return prints(call, has('n', 'name') ? name : user.id);
  if (has('g', 'group')) return prints(call, show(user.group));
  if (has('G', 'groups')) return prints(call, all.map(show).join(' '));
  return prints(call, `uid=${user.id}(${name}) gid=${both(user.group)} groups=${all.map(both).join()}`);
};

/** A booted system reads the same files. Here they only show the accounts to the rest of the script. */
const declareUsers: Simulated = (call, { files, accounts }) => {
  const { operands, options } = parseArguments(call.args);
  const names = operands.length > 0 ? operands : files.list(SYSUSERS).filter(isConfName);
  const paths = names.map((name) => (name.includes('/') ? call.resolve(name) : `${SYSUSERS}/${name}`));
  const declarations = paths.flatMap((path) => {
    const text = /^(\/usr)?\/lib\/sysusers\.d\//.test(path) ? files.read(path) : undefined;
    return text === undefined ? [] : { path, text };
  });
  if (options.size > 0 || declarations.length < paths.length) return undefined;
  for (const file of declarations) accounts.declare(file);
  return 0;
};

export const ACCOUNT_COMMANDS: Record<string, Simulated> = {
  ...{ adduser: addUser, useradd: addUser, addgroup: addGroup, groupadd: addGroup },
  ...{ usermod: changeUser, gpasswd: changeGroup, 'systemd-sysusers': declareUsers },
  ...{ getent: getEntry, id: identify, groups: identify, whoami: identify },
};
