/** Says why the kernel has refused a namespace, and how to mend that on this system. */
import { existsSync, readFileSync } from 'node:fs';
import { ignoring, RopkgError } from '../base/errors';
import { UNREACHABLE } from '../base/fs/files';
import { listMounts } from '../base/fs/mounts';
import { profileName } from './apparmor';

const EPERM = 1;
const EACCES = 13;
const EINVAL = 22;
const ENOSPC = 28;
const LIMITS = ['user', 'mnt', 'net', 'ipc'].map((kind) => `user.max_${kind}_namespaces`);
const DEBIAN_SWITCH = 'kernel.unprivileged_userns_clone';
const UBUNTU_SWITCH = 'kernel.apparmor_restrict_unprivileged_userns';

/** What lets a container make namespaces and mount in them. bubblewrap also needs a /proc with nothing masked. */
const CONTAINER_REMEDIES = {
  docker:
    'start the container with `--security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt systempaths=unconfined`.',
  podman:
    'start the container with `--security-opt seccomp=unconfined --security-opt apparmor=unconfined --security-opt unmask=ALL`.',
  kubernetes:
    "in the container's securityContext, give seccompProfile and appArmorProfile the type Unconfined, and set procMount to Unmasked.",
};

export interface Machine {
  /** Undefined if the kernel lacks it. */
  sysctl(name: string): string | undefined;
  /** AppArmor's label for this process, such as `unconfined` or `docker-default (enforce)`. */
  label: string | undefined;
  hasSeccompFilter: boolean;
  hasUserNamespaces: boolean;
  isChroot: boolean;
  container: keyof typeof CONTAINER_REMEDIES | undefined;
}

interface Refusal {
  cause: string;
  hint: string;
}

function readProc(path: string): string | undefined {
  return ignoring([...UNREACHABLE, 'EINVAL', 'EPERM'], () => readFileSync(`/proc/${path}`, 'utf8').trim());
}

export function findContainer(): Machine['container'] {
  if (process.env.KUBERNETES_SERVICE_HOST) return 'kubernetes';
  if (existsSync('/run/.containerenv')) return 'podman';
  return existsSync('/.dockerenv') ? 'docker' : undefined;
}

function thisMachine(): Machine {
  return {
    sysctl: (name) => readProc(`sys/${name.replace('.', '/')}`),
    label: readProc('self/attr/apparmor/current'),
    hasSeccompFilter: /^Seccomp:\s*2$/m.test(readProc('self/status') ?? ''),
    hasUserNamespaces: existsSync('/proc/self/ns/user'),
    isChroot: !listMounts().some(({ point }) => point === '/'),
    container: findContainer(),
  };
}

export function containerRemedy(container: Machine['container']): string {
  return container ? CONTAINER_REMEDIES[container] : `if this is Docker, ${CONTAINER_REMEDIES.docker}`;
}

function switchedOff(name: string, on: number, { container }: Machine): Refusal {
  const command = `echo ${name}=${on} | sudo tee /etc/sysctl.d/99-${name}.conf && sudo sysctl --system`;
  return { cause: `${name} is 0`, hint: `${container ? "on the container's host, " : ''}run \`${command}\`.` };
}

function overLimit(machine: Machine): Refusal {
  const limit = LIMITS.find((name) => machine.sysctl(name) === '0');
  if (limit) return switchedOff(limit, 15_000, machine);
  return {
    cause: 'the limit on their number or depth is reached',
    hint: 'raise user.max_user_namespaces and user.max_mnt_namespaces with `sudo sysctl`; for a container, on its host.',
  };
}

function restrictedByUbuntu({ container }: Machine): Refusal {
  const file = `/etc/apparmor.d/${profileName()}`;
  return {
    cause: `AppArmor allows them only to programs with a profile (${UBUNTU_SWITCH} is 1)`,
    hint: container
      ? `on the container's host, run \`sudo sysctl ${UBUNTU_SWITCH}=0\`.`
      : `run \`ropkg doctor --apparmor | sudo tee ${file} && sudo apparmor_parser -r ${file}\`.`,
  };
}

function forbidden(machine: Machine): Refusal | undefined {
  const { sysctl, label, hasSeccompFilter, container } = machine;
  const filtered = 'a seccomp filter forbids them';
  const confining = /^(.+) \(enforce\)$/.exec(label ?? '')?.[1];
  if (sysctl(DEBIAN_SWITCH) === '0') return switchedOff(DEBIAN_SWITCH, 1, machine);
  if (machine.isChroot)
    return { cause: 'the kernel allows none in a chroot', hint: 'enter it with pivot_root, bwrap or systemd-nspawn.' };
  if (container && hasSeccompFilter) return { cause: filtered, hint: containerRemedy(container) };
  if (sysctl(UBUNTU_SWITCH) === '1' && label === 'unconfined') return restrictedByUbuntu(machine);
  if (confining)
    return {
      cause: `the AppArmor profile ${confining} forbids them`,
      hint: container ? containerRemedy(container) : 'start ropkg from a program that it does not confine.',
    };
  if (!hasSeccompFilter) return undefined;
  return { cause: filtered, hint: `in a systemd service, set RestrictNamespaces=no; ${containerRemedy(container)}` };
}

/** `errno` is that of the attempt, and `reason` its text. No setting alone is proof, since each has its exceptions. */
export function namespaceRefusal(errno: number, reason: string, machine: Machine = thisMachine()): RopkgError {
  let refusal: Refusal | undefined;
  if (errno === ENOSPC) refusal = overLimit(machine);
  else if (errno === EPERM || errno === EACCES) refusal = forbidden(machine);
  else if (errno === EINVAL && !machine.hasUserNamespaces)
    refusal = { cause: 'this kernel was built without them', hint: 'boot one that has CONFIG_USER_NS.' };
  if (refusal) return new RopkgError('system', `user namespaces are off: ${refusal.cause}`, { hint: refusal.hint });
  return new RopkgError('system', `cannot make a user namespace: ${reason}`, {
    hint: containerRemedy(machine.container),
  });
}
