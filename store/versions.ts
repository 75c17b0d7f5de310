/** Letters sort before other characters, and `~` before everything, even the end. */
function weight(character: string | undefined): number {
  if (character === undefined || isDigit(character)) return 0;
  if (character === '~') return -1;
  return character.charCodeAt(0) + (/[A-Za-z]/.test(character) ? 0 : 256);
}

function isDigit(character: string | undefined): boolean {
  return character !== undefined && character >= '0' && character <= '9';
}

function digitsAt(text: string, start: number): string {
  let end = start;
  while (isDigit(text[end])) end++;
  return text.slice(start, end);
}

function comparePart(a: string, b: string): number {
  for (let i = 0, j = 0; i < a.length || j < b.length; ) {
    while ((i < a.length && !isDigit(a[i])) || (j < b.length && !isDigit(b[j]))) {
      const difference = weight(a[i++]) - weight(b[j++]);
      if (difference) return Math.sign(difference);
    }
    const left = digitsAt(a, i);
    const right = digitsAt(b, j);
    if (BigInt(left) !== BigInt(right)) return BigInt(left) < BigInt(right) ? -1 : 1;
    i += left.length;
    j += right.length;
  }
  return 0;
}

interface VersionParts {
  epoch: string;
  upstream: string;
  /** Debian's. */
  revision: string;
}

function split(version: string): VersionParts {
  const colon = version.indexOf(':');
  const rest = version.slice(colon + 1);
  const dash = rest.lastIndexOf('-');
  return {
    epoch: version.slice(0, Math.max(colon, 0)),
    upstream: dash < 0 ? rest : rest.slice(0, dash),
    revision: dash < 0 ? '' : rest.slice(dash + 1),
  };
}

/** Orders versions as Debian does: -1, 0 or 1. */
export function compareVersions(a: string, b: string): number {
  if (a === b) return 0;
  const left = split(a);
  const right = split(b);
  return (
    comparePart(left.epoch, right.epoch) ||
    comparePart(left.upstream, right.upstream) ||
    comparePart(left.revision, right.revision)
  );
}
