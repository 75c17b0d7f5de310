/** Shell patterns as regular expressions. */

export const literal = (text: string): string =>
  text.replace(/[^\w\uffff]/g, (each) => `\\x${each.charCodeAt(0).toString(16).padStart(2, '0')}`);
const CLASSES: Record<string, string> = {
  alpha: 'A-Za-z',
  digit: '0-9',
  alnum: 'A-Za-z0-9',
  space: '\\s',
  blank: ' \\t',
  upper: 'A-Z',
  lower: 'a-z',
};

export function globSource(pattern: string): string {
  return pattern.replace(/\*+|\?|\[[!^]?\]?(?:\[:\w+:\]|[^\]])*\]|[^*?]/gs, (token) => {
    if (token.startsWith('*')) return '.*';
    if (token === '?') return '.';
    if (token.length === 1) return literal(token);
    const members = token
      .slice(1, -1)
      .replace(/^!/, '^')
      .replace(/\[:(\w+):\]|[\\[\]]/g, (each, name?: string) => (name ? (CLASSES[name] ?? '') : `\\${each}`));
    return `[${members}]`;
  });
}
