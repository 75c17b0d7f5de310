/** Users, groups and services. */
import { type Machine, parseArguments, prints, type Simulated } from './machine';

const ACCOUNT_NAME = /^[A-Za-z_][\w.-]{0,31}$/;
/** From base-passwd, which every Debian system has. */
const BASE_GROUPS =
  'root daemon bin sys adm tty disk lp mail news uucp man proxy kmem dialout cdrom floppy tape sudo audio dip www-data backup operator list irc src shadow utmp video sasl plugdev staff games users nogroup';
const BASE_USERS = 'root daemon bin sys sync games man lp mail news uucp proxy www-data backup list irc _apt nobody';

function join({ effects }: Machine, users: string[], groups: string[]): number | undefined {
  if (![...users, ...groups].every((name) => ACCOUNT_NAME.test(name))) return undefined;
  for (const user of users) for (const group of groups) effects.memberships.push({ user, group });
  return 0;
}

const addGroup: Simulated = ({ args }, machine) => {
  const [name = '', other] = parseArguments(args, 'gid', 'g', 'K').operands;
  if (other) return join(machine, [name], [other]);
  if (!ACCOUNT_NAME.test(name)) return undefined;
  if (!machine.effects.accounts.has(name)) machine.effects.accounts.set(name, { name });
  return 0;
};

const addUser: Simulated = (call, machine) => {
  const valued = 'home home-dir shell ingroup gecos comment uid gid firstuid lastuid groups conf d s g G c u K k'.split(
    ' ',
  );
  const {
    operands: [name = '', other],
    get,
    has,
  } = parseArguments(call.args, ...valued);
  const isAddUser = call.name.endsWith('adduser');
  if (other || (isAddUser && has('group') && !has('system')))
    return addGroup({ ...call, args: other ? [name, other] : [name] }, machine);
  const named = get('ingroup', 'g', 'gid');
  const group = named && !/^\d+$/.test(named) ? named : isAddUser && !has('group') ? 'nogroup' : name;
  const home = get('home', 'home-dir', 'd') ?? '/nonexistent';
  if (!ACCOUNT_NAME.test(name) || !ACCOUNT_NAME.test(group)) return undefined;
  machine.effects.accounts.set(name, {
    name,
    user: { group, home, shell: get('shell', 's') ?? '/usr/sbin/nologin', comment: get('gecos', 'comment', 'c') ?? '' },
  });
  if (
    home !== '/nonexistent' &&
    (isAddUser ? !has('no-create-home') : has('m', 'create-home')) &&
    !machine.files.kind(home, true)
  ) {
    machine.files.makeFolder(home);
    machine.files.setPermissions(home, () => ({ user: name, group }));
  }
  return join(machine, [name], get('G', 'groups')?.split(',') ?? []);
};

const changeUser: Simulated = ({ args }, machine) => {
  const {
    operands: [name = ''],
    get,
    options,
  } = parseArguments(args, 'G', 'groups', 'd', 'home', 's', 'shell', 'c', 'comment', 'g', 'gid');
  const user = machine.effects.accounts.get(name)?.user;
  if (user)
    Object.assign(user, {
      home: get('d', 'home') ?? user.home,
      shell: get('s', 'shell') ?? user.shell,
      comment: get('c', 'comment') ?? user.comment,
      group: get('g', 'gid') ?? user.group,
    });
  return user || [...options.keys()].every((key) => /^(a|append|G|groups)$/.test(key))
    ? join(machine, [name], get('G', 'groups')?.split(',') ?? [])
    : undefined;
};

const getEntry: Simulated = (call, { effects }) => {
  const [database, name = ''] = call.args;
  const account = effects.accounts.get(name);
  if (database === 'group')
    return BASE_GROUPS.split(' ').includes(name) || (account && (account.user?.group ?? name) === name)
      ? prints(call, `${name}:x:999:`)
      : 2;
  if (database !== 'passwd') return undefined;
  const { comment = '', home = '/nonexistent', shell = '/usr/sbin/nologin' } = account?.user ?? {};
  return account?.user || BASE_USERS.split(' ').includes(name)
    ? prints(call, `${name}:x:999:999:${comment}:${home}:${shell}`)
    : 2;
};

const enableUnits: Simulated = ({ args }, { effects }) => {
  const {
    operands: [action, ...units],
    has,
  } = parseArguments(args, 'root');
  if (action === 'enable' && !has('user', 'global')) for (const unit of units) effects.units.add(unit);
  return Number(/^(is-active|is-enabled|debian-installed)$/.test(action ?? ''));
};

/**
 * These act on a running system or on an earlier version, of which an import has neither, or do what a booted system
 * does by itself from the package's own files.
 */
const WITHOUT_EFFECT = `deb-systemd-invoke invoke-rc.d update-rc.d service start-stop-daemon telinit udevadm systemd-tmpfiles systemd-sysusers
  dpkg-maintscript-helper ucfr ldconfig sync sleep logger restorecon mountpoint py3clean`;

export const SYSTEM_COMMANDS: Record<string, Simulated> = {
  ...Object.fromEntries(WITHOUT_EFFECT.split(/\s+/).map((name): [string, Simulated] => [name, (): number => 0])),
  ...Object.fromEntries(
    ['pidof', 'pgrep', 'ischroot', 'selinuxenabled', 'aa-enabled'].map((name): [string, Simulated] => [
      name,
      (): number => 1,
    ]),
  ),
  ...{
    adduser: addUser,
    useradd: addUser,
    addgroup: addGroup,
    groupadd: addGroup,
    usermod: changeUser,
    getent: getEntry,
  },
  ...{ 'deb-systemd-helper': enableUnits, systemctl: enableUnits },
  id: (call, machine) => {
    const [name] = parseArguments(call.args).operands;
    return name === undefined
      ? prints(call, '0')
      : getEntry({ ...call, args: ['passwd', name], write: () => prints(call, '999') }, machine);
  },
  // Scripts ask for the release to refuse kernels that are too old.
  uname: (call) => {
    const answer = { '': 'Linux', '-s': 'Linux', '-r': '6.1.0' }[call.args.join()];
    return answer === undefined ? undefined : prints(call, answer);
  },
};
