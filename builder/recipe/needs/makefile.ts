/** As much of a Makefile as shows which programs it runs. */

const MAX_DEPTH = 5;

/** The first word of each command that `make` and `make install` may come to. */
export function commandsOfMakefile(text: string): string[] {
  const values = new Map(
    [...text.matchAll(/^(\w+)[ \t]*[:?]?=[ \t]*(.*)/gm)].map(([, name, value]) => [name, value ?? '']),
  );
  const expand = (words: string, depth = 0): string =>
    words
      .slice(0, 10_000)
      .replace(/\$[({](\w+)[)}]/g, (_, name: string) =>
        depth < MAX_DEPTH ? expand(values.get(name) ?? '?', depth + 1) : '',
      );
  const rules = [...text.matchAll(/^([^\s#:=][^#:=\n]*)::?(?!=)(.*)((?:\n\t.*)*)/gm)].map(
    ([, targets = '', needed = '', commands = '']) => ({
      targets: expand(targets).trim().split(/\s+/),
      needed: expand(needed).trim().split(/\s+/),
      commands,
    }),
  );
  const first = rules.find(({ targets }) => !/^\.|%/.test(targets[0] ?? ''));
  const reached = new Set([first?.targets[0], 'all', 'install']);
  for (const target of reached)
    for (const { targets, needed } of rules)
      if (target && targets.includes(target)) for (const each of needed) reached.add(each);
  return rules
    .filter(({ targets }) => targets.some((each) => reached.has(each)))
    .flatMap(({ commands }) => expand(commands).match(/(?<=(?:^\t[@+]*|\| +))[a-z][\w+-]*(?=\s|$)/gm) ?? []);
}
