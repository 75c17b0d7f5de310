/** Prepares the text of a task or a service for /bin/sh. Paths and arguments reach it as values, never as code. */
import { dirname } from 'node:path';
import { type AndOr, type PipelineNode, parse, type SyntaxNode } from 'unbash';
import type { Root } from '../../store/root';
import { stateFolder } from '../config/data-folders';

const FOLDER_REFERENCE = /^\$\{(STATE|PROJECT)\}$/;
const ARGUMENT_REFERENCE = /^\$\{?[@*#1-9]\}?$|^\$\{[@*1-9]/;

interface Edit {
  start: number;
  end: number;
  text: string;
}

type Visitor = (node: SyntaxNode, above: SyntaxNode[]) => void;

const isNode = (value: object): value is SyntaxNode => 'type' in value;

/** The parser fills in parts of its nodes only when they are read, and `toJSON` reads them all. */
function walk(value: unknown, visit: Visitor, above: SyntaxNode[] = []): void {
  if (typeof value !== 'object' || value === null) return;
  if (isNode(value)) visit(value, above);
  const fields = 'toJSON' in value && typeof value.toJSON === 'function' ? value.toJSON() : value;
  for (const field of Object.values(fields)) walk(field, visit, isNode(value) ? [...above, value] : above);
}

/** Where arguments can follow the last command. They cannot follow `done`, `fi` or a brace. */
function endOfLastCommand(node: PipelineNode | AndOr | undefined): number | undefined {
  if (node?.type === 'AndOr' || node?.type === 'Pipeline') return endOfLastCommand(node.commands.at(-1));
  return node?.type === 'Command' && node.name ? node.end : undefined;
}

function applyEdits(text: string, edits: Edit[]): string {
  const lastFirst = [...edits].sort((a, b) => b.start - a.start);
  return lastFirst.reduce((result, edit) => result.slice(0, edit.start) + edit.text + result.slice(edit.end), text);
}

export interface Script {
  text: string;
  /** False if further arguments would be lost. */
  takesArguments: boolean;
}

/**
 * Makes ${STATE} and ${PROJECT} one word, whatever their paths hold. With `passArguments`, the script's arguments go to
 * its last command, unless the text places them itself.
 */
export function prepareScript(text: string, passArguments = false): Script {
  const script = parse(text);
  // The shell reports a syntax error in its own words.
  if (script.errors?.length) return { text, takesArguments: true };
  const edits: Edit[] = [];
  let placesArguments = false;
  walk(script, (node, above) => {
    if (node.type !== 'ParameterExpansion' && node.type !== 'SimpleExpansion') return;
    // A function has arguments of its own.
    if (!above.some(({ type }) => type === 'Function')) placesArguments ||= ARGUMENT_REFERENCE.test(node.text);
    const name = FOLDER_REFERENCE.exec(node.text)?.[1];
    // Inside backticks with escapes, positions count in another text.
    if (!name || !text.startsWith(node.text, node.pos)) return;
    const reference = `\${ROPKG_${name}}`;
    const isQuoted = above.at(-1)?.type !== 'Word';
    edits.push({ start: node.pos, end: node.end, text: isQuoted ? reference : `"${reference}"` });
  });
  const end = passArguments && !placesArguments ? endOfLastCommand(script.commands.at(-1)?.command) : undefined;
  if (end !== undefined) edits.push({ start: end, end, text: ' "$@"' });
  return { text: applyEdits(text, edits), takesArguments: placesArguments || end !== undefined };
}

/** What a prepared script needs. The short names are for `$STATE`, and for a shell that the script starts. */
export function scriptVariables(root: Root, projectFile: string, text: string): Record<string, string> {
  const folders = Object.entries({ STATE: stateFolder(root, projectFile), PROJECT: dirname(projectFile) });
  const named = folders.filter(([name]) => new RegExp(`\\$\\{?${name}\\b`).test(text));
  return Object.fromEntries([...named, ...folders.map(([name, path]) => [`ROPKG_${name}`, path])]);
}
