/** The files that a script sees, on top of the base system. */

import type { Member } from '../../hermetic/closure';
import { toImagePath } from '../../store/layout';
import type { UndoneStep } from '../../store/undone-steps';
import type { Permissions, Unpacked } from '../deb/unpack';
import { type Accounts, UNASSIGNED_ID } from './accounts';
import { BASE_SYSTEM, baseSystemWithout } from './base-system';
import { ScriptFiles } from './files';
import { UNKNOWN } from './shell/types';

const hideIds = (text: string): string => text.replaceAll(UNASSIGNED_ID, UNKNOWN);

export class SystemFiles extends ScriptFiles {
  readonly #members: Pick<Member, 'entries'>[];
  readonly #accounts: Accounts;

  constructor(
    own: Pick<Unpacked, 'tree' | 'permissions'>,
    others: Member[],
    accounts: Accounts,
    unhandled: (step: UndoneStep) => void,
    missing: string[],
  ) {
    super(own, [...others, baseSystemWithout(missing)], unhandled, missing);
    this.#members = [own.tree, ...others];
    this.#accounts = accounts;
  }

  override read(path: string): string | undefined {
    const text = super.read(path);
    const place = text === '' ? this.place(path, true) : undefined;
    if (!place || !BASE_SYSTEM.entries.has(place) || this.#members.some(({ entries }) => entries.has(place)))
      return text;
    const table = (['passwd', 'group'] as const).find((name) => place === toImagePath(`/etc/${name}`));
    return table ? `${this.#accounts.table(table).join('\n')}\n` : UNKNOWN;
  }

  override write(path: string, content: string, executable?: boolean): void {
    // Accounts are declared. A copy of their table would replace the machine's.
    const isTable = /^etc\/(passwd|group)$/.test(this.place(path, true));
    super.write(path, isTable ? UNKNOWN : hideIds(content), executable);
  }

  override setPermissions(path: string, change: (old: Permissions) => Partial<Permissions>): void {
    super.setPermissions(path, (old) => {
      const { user, group, ...rest } = { ...old, ...change(old) };
      return { ...rest, user: hideIds(user), group: hideIds(group) };
    });
  }
}
