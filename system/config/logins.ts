/** Keeps the root's credentials file in step with system.toml. */
import { parseTOML, traverseNodes } from 'toml-eslint-parser';
import { toToml } from '../../base/toml/write';
import { type Credential, changeCredentials, credentialsIn, setCredentials } from '../../mirror/client/credentials';
import { loginOf, withLogin } from '../../mirror/transport/logins';
import { exclusively } from '../../store/locking';
import type { Root } from '../../store/root';
import { readConfigIfPresent } from './config';
import { saveConfig } from './edit';

/** Only those strings change. In a valid file, the only lists named `urls` are those of repositories. */
export function withoutLogins(text: string): string {
  let result = '';
  let copied = 0;
  traverseNodes(parseTOML(text, { tomlVersion: '1.1' }), {
    enterNode(node): void {
      if (node.type !== 'TOMLValue' || node.kind !== 'string' || node.parent.type !== 'TOMLArray') return;
      const owner = node.parent.parent;
      const key = owner.type === 'TOMLKeyValue' ? owner.key.keys.at(-1) : undefined;
      if (!key || ('name' in key ? key.name : key.value) !== 'urls') return;
      const address = node.value.trim();
      if (!URL.canParse(address) || !loginOf(new URL(address))) return;
      result += text.slice(copied, node.range[0]) + toToml(withLogin(new URL(address), undefined).href);
      copied = node.range[1];
    },
    leaveNode(): void {},
  });
  return result + text.slice(copied);
}

/** For a repository that has been removed, unless it has been added again since. */
export function forgetLogins(root: Root, name: string): void {
  exclusively(root, () => {
    if (!readConfigIfPresent(root.systemFile).repositories.some((each) => each.name === name))
      setCredentials(root, name, []);
  });
}

const findLogins = (root: Root): Credential[] =>
  readConfigIfPresent(root.systemFile).repositories.flatMap(credentialsIn);

/** Returns whether there were any. They are stored first, so if this is cut off both files have them. */
export function moveLogins(root: Root): boolean {
  if (findLogins(root).length === 0) return false;
  return exclusively(root, () => {
    const config = readConfigIfPresent(root.systemFile);
    const fresh = config.repositories.flatMap(credentialsIn);
    const isReplaced = (old: Credential): boolean =>
      fresh.some(({ repository, address }) => repository === old.repository && address === old.address);
    changeCredentials(root, (stored) => [...stored.filter((old) => !isReplaced(old)), ...fresh]);
    saveConfig(config, withoutLogins(config.file.text));
    return fresh.length > 0;
  });
}
