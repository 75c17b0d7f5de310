/** A package that `install` finds only in the store must not lose the source that `update` asks. */
import { currentGeneration, type Request } from '../../store/generations';
import type { Context } from '../context';
import type { Obtained } from './selection';

/** `only` is the address of the repository that was named for this call, if one was. */
export function keepSources({ root, report }: Context, obtained: Obtained, only: string | undefined): Obtained {
  if (!obtained.requests.some(({ source }) => source.kind === 'store')) return obtained;
  const current = currentGeneration(root);
  const slots = new Map(
    [...current.packages, ...obtained.packages].map(({ fullName, name, arch }) => [fullName, `${name}:${arch}`]),
  );
  const earlier = new Map(current.requests.map((request) => [slots.get(request.fullName), request]));
  const keep = (request: Request): Request => {
    if (request.source.kind !== 'store') return request;
    if (only) report({ type: 'warning', message: `${only} has no ${request.query}, so it is taken from the store` });
    const old = earlier.get(slots.get(request.fullName));
    if (!old || old.source.kind === 'store') return request;
    const isSame = old.fullName === request.fullName;
    if (old.source.kind !== 'repository') return only && (isSame || old.query === request.query) ? old : request;
    // `update` asks the repositories that have names in any case.
    return only || (isSame && !old.source.name) ? { ...request, source: old.source } : request;
  };
  return { ...obtained, requests: obtained.requests.map(keep) };
}
