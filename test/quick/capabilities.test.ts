import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { CAPABILITY_XATTR, encodeCapabilities } from '../../store/capabilities';
import { execute, scratch } from '../support/cli';

/** What the real setcap writes, in hex, or undefined if it refuses the text. */
async function written(text) {
  const file = join(scratch(), 'program');
  writeFileSync(file, '');
  const script = `/sbin/setcap "$1" "$2" || exit 9; getfattr --absolute-names -e hex -n ${CAPABILITY_XATTR} "$2"`;
  const { status, stdout, stderr } = await execute([
    'unshare',
    '--map-root-user',
    'sh',
    '-c',
    script,
    'sh',
    text,
    file,
  ]);
  if (status === 9 && /Invalid argument|must either be empty/.test(stderr)) return undefined;
  if (status !== 0) throw new Error(stderr);
  return /=0x(\w+)/.exec(stdout)[1];
}

const TEXTS = [
  'cap_net_raw+ep',
  'cap_net_raw,cap_net_admin=eip',
  'CAP_NET_BIND_SERVICE=+ep',
  'cap_chown,cap_checkpoint_restore+p',
  'cap_perfmon,cap_bpf,cap_audit_read,cap_syslog,cap_setfcap=i',
  ' cap_ipc_lock=ep  cap_sys_nice+ep ',
  'cap_kill,cap_mknod=eip cap_kill-i',
  'cap_kill=eip cap_kill=p',
  'cap_sys_time=eip-e',
  'cap_lease=',
  'cap_kill+ep cap_mknod+p',
  'cap_kill+',
  'cap_kill+x',
  'cap_kill+p=e',
  'cap_kill,+p',
  'cap_unknown+p',
  'net_raw+p',
];

t.test('a text gives the attribute that setcap writes, or is refused as setcap refuses it', async (t) => {
  for (const text of TEXTS) {
    const value = encodeCapabilities(text);
    t.equal(value && Buffer.from(value, 'latin1').toString('hex'), await written(text), text);
  }
});

t.test('capabilities that depend on the kernel are not encoded', async (t) => {
  for (const text of ['all=ep', '=ep', '13+ep', '']) t.equal(encodeCapabilities(text), undefined, text);
});
