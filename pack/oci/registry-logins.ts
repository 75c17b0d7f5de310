/** Finds the login for a registry where `docker login` or `podman login` has left it. */
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import { RopkgError } from '../../base/errors';
import { parseJson } from '../../base/formats';
import { readTyped } from '../../base/text/text';
import * as z from '../../base/zod';

export type RegistryLogin = { username: string; password: string } | { refreshToken: string };

const text = z.optional(z.string());
const configSchema = z.looseObject({
  auths: z.optional(z.record(z.string(), z.looseObject({ auth: text, identitytoken: text }))),
  credHelpers: z.optional(z.record(z.string(), z.string())),
  credsStore: text,
});
const helperSchema = z.looseObject({ Username: z.string(), Secret: z.string() });

function askHelper(name: string, server: string): RegistryLogin | undefined {
  const program = `docker-credential-${name}`;
  const { status, stdout, error } = spawnSync(program, ['get'], { input: server, encoding: 'utf8' });
  if (error) throw new RopkgError('missing-tool', `${program} is not installed, or not in PATH`, { cause: error });
  if (status !== 0 && /credentials not found/i.test(stdout)) return undefined;
  if (status !== 0) throw new RopkgError('tool-failed', `${program} failed: ${stdout.trim().slice(0, 200)}`);
  const { Username, Secret } = parseJson(`the answer of ${program}`, helperSchema, stdout);
  return Username === '<token>' ? { refreshToken: Secret } : { username: Username, password: Secret };
}

/** podman may keep a login for a namespace. The nearest one goes first, and the host's last. */
function scopesOf(host: string, repository: string): string[] {
  const names = [host, ...repository.split('/')];
  return names.map((_, index) => names.slice(0, names.length - index).join('/'));
}

function loginIn(file: string, host: string, repository: string): RegistryLogin | undefined {
  const { auths = {}, credHelpers = {}, credsStore } = parseJson(file, configSchema, readTyped(file));
  // Older files have whole URLs for keys.
  const asUrl = Object.keys(auths).find((each) => /^https?:\/\/([^/]*)/.exec(each)?.[1] === host);
  const key = scopesOf(host, repository).find((scope) => Object.hasOwn(auths, scope)) ?? asUrl ?? host;
  const helper = (Object.hasOwn(credHelpers, host) && credHelpers[host]) || credsStore;
  if (helper) return askHelper(helper, key);
  const { auth = '', identitytoken } = auths[key] ?? {};
  const [, username, password = ''] = /^([^:]*):(.*)$/s.exec(Buffer.from(auth, 'base64').toString()) ?? [];
  return identitytoken ? { refreshToken: identitytoken } : username ? { username, password } : undefined;
}

export function findRegistryLogin({
  host,
  repository,
}: {
  host: string;
  repository: string;
}): RegistryLogin | undefined {
  const { REGISTRY_AUTH_FILE, DOCKER_CONFIG, XDG_RUNTIME_DIR, XDG_CONFIG_HOME } = process.env;
  const files = [
    REGISTRY_AUTH_FILE,
    join(DOCKER_CONFIG || join(homedir(), '.docker'), 'config.json'),
    XDG_RUNTIME_DIR ? join(XDG_RUNTIME_DIR, 'containers/auth.json') : `/run/containers/${process.getuid?.()}/auth.json`,
    join(XDG_CONFIG_HOME || join(homedir(), '.config'), 'containers/auth.json'),
  ];
  for (const file of files) {
    const login = file && existsSync(file) ? loginIn(file, host, repository) : undefined;
    if (login) return login;
  }
  return undefined;
}
