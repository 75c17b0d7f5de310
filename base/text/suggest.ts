/** Edits between two words, a swap of neighbours counting as one. */
function distance(a: string, b: string): number {
  let older: number[] = [];
  let previous = Array.from({ length: b.length + 1 }, (_, j) => j);
  for (let i = 1; i <= a.length; i++) {
    const row = [i];
    for (let j = 1; j <= b.length; j++) {
      const replace = (previous[j - 1] as number) + (a[i - 1] === b[j - 1] ? 0 : 1);
      const swapped = i > 1 && j > 1 && a[i - 1] === b[j - 2] && a[i - 2] === b[j - 1];
      const swap = swapped ? (older[j - 2] as number) + 1 : replace;
      row[j] = Math.min(replace, swap, (previous[j] as number) + 1, (row[j - 1] as number) + 1);
    }
    older = previous;
    previous = row;
  }
  return previous[b.length] as number;
}

/** A hint that names the closest known words, if any is close. */
export function didYouMean(word: string, known: Iterable<string>): string | undefined {
  const typed = word.toLowerCase();
  let best = typed.length <= 4 ? 1 : 2;
  let closest = new Set<string>();
  for (const candidate of known) {
    if (candidate === word || Math.abs(candidate.length - typed.length) > best) continue;
    const edits = distance(typed, candidate.toLowerCase());
    if (edits < best) {
      best = edits;
      closest = new Set();
    }
    if (edits === best) closest.add(candidate);
  }
  return closest.size ? `did you mean ${[...closest].sort().slice(0, 3).join(' or ')}?` : undefined;
}

/**
 * Whether the word is most likely a known one, mistyped. Among 60,000 names, nearly every short word is one edit from
 * some name, so there only swapped or doubled letters count. Another number is another version, and no slip.
 */
export function isLikelySlip(word: string, known: string[]): boolean {
  const letters = (text: string): string => text.replace(/[\d.]/g, '');
  const sorted = (text: string): string => [...text].sort().join('');
  const single = (text: string): string => text.replace(/(.)\1/g, '$1');
  const typed = word.toLowerCase();
  return known.some((name) => {
    if (Math.abs(name.length - typed.length) > 1 || distance(typed, name) > 1) return false;
    if (name === typed) return true;
    if (letters(name) === letters(typed)) return false;
    return typed.length > 5 || sorted(name) === sorted(typed) || name === single(typed);
  });
}
