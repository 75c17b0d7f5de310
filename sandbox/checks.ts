import { RopkgError } from '../base/errors';
import { readIfPresent } from '../base/files';

/** Settings that turn unprivileged user namespaces off, with the value that does it and one that does not. */
const SWITCHES = [
  { name: 'user.max_user_namespaces', off: '0', on: '10000' },
  { name: 'kernel.unprivileged_userns_clone', off: '0', on: '1' },
  { name: 'kernel.apparmor_restrict_unprivileged_userns', off: '1', on: '0' },
];

function readSysctl(name: string): string | undefined {
  return readIfPresent(`/proc/sys/${name.replace('.', '/')}`)?.trim();
}

/** `read` gives a sysctl's value, if the kernel has it. */
export function checkUserNamespaces(read: (name: string) => string | undefined = readSysctl): void {
  // AppArmor lets a program with a profile of its own through, and only trying would tell.
  const confined = (): boolean => !/\(unconfined\)/.test(readIfPresent('/proc/self/attr/apparmor/current') ?? '');
  const blocking = SWITCHES.find(({ name, off }) => read(name) === off && (!name.includes('apparmor') || confined()));
  if (!blocking) return;
  throw new RopkgError('system', `unprivileged user namespaces are off: ${blocking.name} is ${blocking.off}`, {
    hint: `run \`sudo sysctl ${blocking.name}=${blocking.on}\`, or use the programs in /ro/bin, which need no sandbox.`,
  });
}
