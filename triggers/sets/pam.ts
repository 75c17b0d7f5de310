/** /etc/pam.d/common-*, as pam-auth-update writes them when nobody answers its question. It needs debconf, so it is not run. */
import { compareText } from '../../base/text/text';
import type { GeneratorContext } from '../generator-context';

/** Has an empty file for each profile that a maintainer script has enabled by name. */
export const ENABLED_PROFILES = '/usr/lib/ropkg/pam-enabled';
const PROFILES = '/usr/share/pam-configs';
const STACKS = ['auth', 'account', 'password', 'session', 'session-noninteractive'];

interface Profile {
  name: string;
  /** The lines of each field. */
  fields: Map<string, string[]>;
}

function parseProfile(name: string, text: string): Profile {
  const fields = new Map<string, string[]>();
  let lines: string[] = [];
  for (const line of text.split('\n')) {
    const [, field, value = line] = /^(\S+):(\s.*|)$/s.exec(line) ?? [];
    if (field) {
      lines = [];
      fields.set(field.replace(/-Final$/, ''), lines);
    }
    if (value.trim()) lines.push(value.trim());
  }
  return { name, fields };
}

const fieldOf = ({ fields }: Profile, name: string): string => fields.get(name)?.[0] ?? '';

/** In the order of the stack. Of two that conflict, the one that says so stays. */
function chooseProfiles(profiles: Profile[], enabled: string[]): Profile[] {
  const priority = (profile: Profile): number => Number.parseFloat(fieldOf(profile, 'Priority')) || 0;
  // pam_tally is gone from PAM, and a stack that names it would let nobody in.
  const isUsable = ({ fields }: Profile): boolean => ![...fields.values()].join().includes('pam_tally');
  const chosen = new Set(
    profiles
      .filter((each) => isUsable(each) && (fieldOf(each, 'Default') === 'yes' || enabled.includes(each.name)))
      .sort((a, b) => priority(b) - priority(a) || compareText(b.name, a.name)),
  );
  for (const profile of chosen)
    for (const other of chosen)
      if (other !== profile && fieldOf(profile, 'Conflicts').split(', ').includes(other.name)) chosen.delete(other);
  return [...chosen];
}

/** `end` in a line's control stands for a jump past the rest of the block, and past the denial after a primary one. */
function blockOf(profiles: Profile[], stack: string, block: 'Primary' | 'Additional'): string {
  const type = stack.replace('-noninteractive', '');
  const field = type.replace(/^./, (letter) => letter.toUpperCase());
  const lines = profiles
    .filter((each) => fieldOf(each, `${field}-Type`) === block)
    .filter(({ fields }) => stack === type || !fields.has('Session-Interactive-Only'))
    .flatMap(({ fields }, index) => {
      const initial = index === 0 ? fields.get(`${field}-Initial`) : undefined;
      return initial?.length ? initial : (fields.get(field) ?? []);
    });
  if (lines.length === 0 && block === 'Primary') return `${type}\t[default=1]\t\t\tpam_permit.so\n`;
  return lines
    .map((line, index) => {
      const [, control = '', module = line, options = ''] = /^(\[[^\]]+\]|\w+)(\s+\S+)\s*(.*)/.exec(line) ?? [];
      const jump = lines.length - index - Number(block === 'Additional');
      return `${type}\t${control.replaceAll('end', String(jump))}${module} ${options.split(/\s+/).join(' ')}\n`;
    })
    .join('');
}

export async function configurePam(context: GeneratorContext): Promise<void> {
  const names = (await context.files.list(PROFILES)).filter((name) => !/~$|^#.+#$/.test(name));
  const profiles = await Promise.all(
    names.map(async (name) => parseProfile(name, await context.text(`${PROFILES}/${name}`))),
  );
  const chosen = chooseProfiles(profiles, await context.files.list(ENABLED_PROFILES));
  for (const stack of STACKS) {
    const template = await context.text(`/usr/share/pam/common-${stack}`);
    const filled = template.replace(/^\$\w+_(primary|additional)\n/gm, (_, block: string) =>
      blockOf(chosen, stack, block === 'primary' ? 'Primary' : 'Additional'),
    );
    if (filled) context.write(`/etc/pam.d/common-${stack}`, Buffer.from(filled, 'latin1'));
  }
}
