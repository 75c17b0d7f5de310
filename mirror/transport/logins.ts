/** The user name and password that a URL may have before its host. */

export interface Login {
  username: string;
  password: string;
}

/** A % that starts no escape stands for itself. */
export function decodeLogin({ username, password }: Login): Login {
  const decode = process.getBuiltinModule('node:querystring').unescape;
  return { username: decode(username), password: decode(password) };
}

/** A user name alone counts, since some servers take a token there. */
export function loginOf(url: URL): Login | undefined {
  return url.username || url.password ? decodeLogin(url) : undefined;
}

export function withLogin(url: URL, login: Login | undefined): URL {
  const copy = new URL(url);
  copy.username = encodeURIComponent(login?.username ?? '');
  copy.password = encodeURIComponent(login?.password ?? '');
  return copy;
}

export function basicAuthorization({ username, password }: Login): string {
  return `Basic ${Buffer.from(`${username}:${password}`).toString('base64')}`;
}
