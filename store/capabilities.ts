/** File capabilities, from the text that setcap takes to the attribute that the kernel reads. See cap_from_text(3). */

export const CAPABILITY_XATTR = 'security.capability';

/** In the order of their numbers. */
const NAMES =
  `chown dac_override dac_read_search fowner fsetid kill setgid setuid setpcap linux_immutable net_bind_service
  net_broadcast net_admin net_raw ipc_lock ipc_owner sys_module sys_rawio sys_chroot sys_ptrace sys_pacct sys_admin sys_boot
  sys_nice sys_resource sys_time sys_tty_config mknod lease audit_write audit_control setfcap mac_override mac_admin syslog
  wake_alarm block_suspend audit_read perfmon bpf checkpoint_restore`
    .split(/\s+/)
    .map((name) => `cap_${name}`);
const CLAUSE = /^([\w,]+)((?:=[eip]*|[+-][eip]+)(?:[+-][eip]+)*)$/;
const REVISION_2 = 0x02000000;
const EFFECTIVE = 1;

/** A bit for each capability that is effective, inheritable or permitted. */
type Sets = Record<'e' | 'i' | 'p', bigint>;

function parse(text: string): Sets | undefined {
  const sets: Sets = { e: 0n, i: 0n, p: 0n };
  for (const clause of text.trim().split(/\s+/)) {
    const [, names = '', changes = ''] = CLAUSE.exec(clause) ?? [];
    const numbers = names.split(',').map((name) => NAMES.indexOf(name.toLowerCase()));
    if (numbers.includes(-1)) return undefined;
    const bits = numbers.reduce((all, number) => all | (1n << BigInt(number)), 0n);
    for (const change of changes.split(/(?=[+-])/))
      for (const set of ['e', 'i', 'p'] as const) {
        if (change.includes(set) && change[0] !== '-') sets[set] |= bits;
        else if (change.includes(set) || change[0] === '=') sets[set] &= ~bits;
      }
  }
  return sets;
}

/**
 * The attribute's value, as a byte string. Undefined for a text that setcap refuses, and for one that gives capabilities
 * by number or as `all`, whose meaning depends on the kernel.
 */
export function encodeCapabilities(text: string): string | undefined {
  const sets = parse(text);
  // A file has one flag for all its capabilities to be effective.
  if (!sets || (sets.e && (sets.p | sets.i) & ~sets.e)) return undefined;
  const value = Buffer.alloc(20);
  value.writeUInt32LE(REVISION_2 | (sets.e ? EFFECTIVE : 0));
  for (const [index, word] of [sets.p, sets.i, sets.p >> 32n, sets.i >> 32n].entries())
    value.writeUInt32LE(Number(BigInt.asUintN(32, word)), 4 + 4 * index);
  return value.toString('latin1');
}
