import { currentGeneration } from '../../store/generations';
import { parseQuery, showName, showRelease } from '../../store/names';
import { notInstalled } from '../../system/operations/remove';
import { chainsTo } from '../../system/query/why';
import { type Call, rootToRead } from '../call';
import { printJson, printLines } from '../output';

export function why(call: Call): void {
  const root = rootToRead(call);
  const { args, json } = call;
  const generation = currentGeneration(root);
  const query = parseQuery(args[0] as string);
  const chains = chainsTo(root, generation, query);
  if (chains.length === 0) throw notInstalled(generation, query, 'explain');
  if (json) return printJson(chains.map((chain) => chain.map((each) => each.fullName)));
  printLines(
    chains.map((chain) => {
      const names = chain.map((each, index) =>
        index === chain.length - 1 ? `${showName(each)} ${showRelease(each)}` : showName(each),
      );
      return chain.length === 1 ? `${names[0]} was asked for` : names.join(' -> ');
    }),
  );
}
