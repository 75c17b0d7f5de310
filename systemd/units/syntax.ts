/** The text of unit files and their drop-ins, as systemd.syntax(7) has it. */
import { splitLines, trimBlanks } from '../config-files';
import { splitWords } from '../words';

export interface Assignment {
  /** Empty before the first header. */
  section: string;
  key: string;
  value: string;
}

/** Without the comments, which may also stand between the parts of a continued line. */
function joinContinuedLines(text: string): string[] {
  const lines: string[] = [];
  let begun = '';
  for (const line of splitLines(text)) {
    if (/^[ \t]*[#;]/.test(line)) continue;
    const isContinued = line.replaceAll('\\\\', '').endsWith('\\');
    if (isContinued) begun += `${line.slice(0, -1)} `;
    else {
      lines.push(begun + line);
      begun = '';
    }
  }
  return [...lines, begun].map(trimBlanks);
}

/** In the order of the file. As systemd does, it passes over a line that assigns nothing. */
export function parseUnit(text: string): Assignment[] {
  const assignments: Assignment[] = [];
  let section = '';
  for (const line of joinContinuedLines(text)) {
    const equals = line.indexOf('=');
    if (line.startsWith('[')) section = line.endsWith(']') ? line.slice(1, -1) : '';
    else if (equals > 0)
      assignments.push({ section, key: trimBlanks(line.slice(0, equals)), value: trimBlanks(line.slice(equals + 1)) });
  }
  return assignments;
}

/** The values of a setting that can be given many times. An empty one takes back those before it. */
export function valuesOf(assignments: Assignment[], key: string): string[] {
  const values = assignments.filter((each) => each.key === key).map(({ value }) => value);
  return values.slice(values.lastIndexOf('') + 1);
}

/** The words of a setting that is a list. */
export function wordsOf(assignments: Assignment[], key: string): string[] {
  return valuesOf(assignments, key).flatMap((value) => splitWords(value, 'kept').words);
}

/** The value is written as it is. */
export type Setting = [key: string, value: string];

export function formatSection(section: string, settings: Setting[]): string {
  return `[${section}]\n${settings.map(([key, value]) => `${key}=${value}\n`).join('')}`;
}
