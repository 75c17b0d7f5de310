/** Apart from outcome.ts, so that a verb which only lists loads nothing that a change needs. */
import type { PackageSummary } from '../store/manifest';

export function packageJson({
  fullName,
  name,
  arch,
  version,
  revision,
  tag,
  summary,
  size,
  sha256,
}: PackageSummary): object {
  return { fullName, name, arch, version, revision, tag, summary, size, sha256 };
}
