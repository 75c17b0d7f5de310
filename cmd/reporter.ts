/** Draws the core's events on stderr: a live bar on a terminal, and only whole lines elsewhere. */
import { debugTimer, isDebugging } from '../base/debug';
import { explain } from '../base/errors';
import { EVENTS_VARIABLE, type ProgressEvent, type Report } from '../base/events';
import { plain, showSize } from '../base/text/text';
import { traceOf } from './debug';
import { isTerminal, paint, toJson, write } from './output';

const REDRAW_MS = 80;
const BAR_WIDTH = 24;
const CLEAR_LINE = '\r\x1b[K';

type Phase = Extract<ProgressEvent, { type: 'phase' }> & { done: number; drawn: number };

function bar({ label, total, done, unit }: Phase, item: string): string {
  const filled = Math.round(BAR_WIDTH * Math.min(1, Math.max(0, done / (total || 1))));
  const amount = unit === 'bytes' ? `${showSize(done)} / ${showSize(total)}` : `${done} / ${total}`;
  const line = `${label} [${'='.repeat(filled).padEnd(BAR_WIDTH)}] ${amount}  ${plain(item)}`;
  return line.slice(0, (process.stderr.columns || 80) - 1);
}

export function createReporter(): Report {
  if (process.env[EVENTS_VARIABLE]) return (event: ProgressEvent): void => write(2, `${toJson({ event })}\n`);
  // A bar would be torn by the log's lines.
  const live = isTerminal(2) && !isDebugging();
  let endPhase: ((outcome: string) => void) | undefined;
  let phase: Phase | undefined;
  return (event: ProgressEvent): void => {
    if (event.type === 'phase' || event.type === 'done') {
      endPhase?.('ended');
      endPhase =
        event.type === 'phase' ? debugTimer('phase', () => `${event.label} ${event.total} ${event.unit}`) : undefined;
    }
    if (event.type === 'note' || event.type === 'warning') {
      const prefix = event.type === 'warning' ? `${paint(2, 'yellow', 'warning:')} ` : '';
      write(2, `${phase ? CLEAR_LINE : ''}${prefix}${plain(event.message)}\n`);
    } else if (!live) return;
    else if (event.type === 'phase') phase = { ...event, done: 0, drawn: 0 };
    else if (event.type === 'done') {
      if (phase?.drawn) write(2, CLEAR_LINE);
      phase = undefined;
    } else if (event.type === 'advance' && phase) {
      phase.done += event.amount;
      if (Date.now() - phase.drawn < REDRAW_MS) return;
      phase.drawn = Date.now();
      write(2, CLEAR_LINE + bar(phase, event.item ?? ''));
    }
  };
}

/** Prints a failure, and returns the exit status for it. */
export function reportFailure(error: unknown, json: boolean): number {
  const cause = explain(error);
  if (!cause) {
    const message = 'this is a bug in ropkg; please report it.';
    const trace = traceOf(error);
    const output = trace.trimEnd().split('\n');
    write(2, json ? `${toJson({ error: { code: 'bug', message, output } })}\n` : `error: ${message}\n${trace}`);
    return 1;
  }
  if (isDebugging()) write(2, traceOf(cause));
  const { code, message, from, hint, output } = cause;
  const quoted = (output ?? []).map((line) => `  | ${plain(line.replaceAll('\t', '  '))}\n`).join('');
  const details = Object.entries({ from, hint }).flatMap(([label, text]) =>
    text ? `  ${label}: ${plain(text)}\n` : [],
  );
  write(
    2,
    json
      ? `${toJson({ error: { code, message, from, hint, output } })}\n`
      : `${paint(2, 'red', 'error:')} ${plain(message)}\n${quoted}${details.join('')}`,
  );
  return code === 'usage' ? 2 : 1;
}
