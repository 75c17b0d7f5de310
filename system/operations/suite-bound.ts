/** Keeps a booted system on its named suite when it takes Debian's packages from its own repositories. */
import { explain } from '../../base/errors';
import { Sources } from '../../debian/resolve/sources';
import type { Suite } from '../../store/generations';
import type { Manifest, PackageSummary } from '../../store/manifest';
import { parseQuery } from '../../store/names';
import { compareVersions } from '../../store/versions';
import type { Context } from '../context';

/** Debian changes only the part after this in a stable release: 2.36-9+deb12u4 becomes 2.36-9+deb12u9. */
const withoutStableUpdate = (version: string): string => version.replace(/([+~]deb\d+u\d+)?(\+b\d+)?$/, '');
const releaseIn = (version: string): string | undefined => /[+~]deb(\d+)u\d+/.exec(version)?.[1];

/** A manifest does not name its suite, so its version has to tell. */
export class SuiteBound {
  readonly #context: Context;
  readonly #suite: Suite;
  readonly #installed: PackageSummary[];
  readonly #sources: Sources;
  #isReadable: Promise<boolean> | undefined;

  constructor(context: Context, suite: Suite, arch: string, installed: PackageSummary[]) {
    const { root, report } = context;
    this.#context = context;
    this.#suite = suite;
    this.#installed = installed.filter((each) => each.arch === arch);
    this.#sources = Sources.ofRoot(root, [], { arch, suite, refresh: true, report });
  }

  /** Whether every imported package of a closure is the suite's. */
  async accepts(closure: Manifest[]): Promise<boolean> {
    for (const manifest of closure) if (manifest.origin === 'debian' && !(await this.#has(manifest))) return false;
    return true;
  }

  close(): void {
    this.#sources.close();
  }

  /** The suite has had the versions from the installed one up to the one that it has now. */
  async #has({ name, version }: Manifest): Promise<boolean> {
    const installed = this.#installed.filter((each) => each.name === name).map((each) => each.version);
    if (installed.includes(version)) return true;
    if (installed.length > 0 && installed.every((each) => compareVersions(version, each) < 0)) return false;
    this.#isReadable ??= this.#open();
    if (await this.#isReadable) {
      const offered = await this.#sources.tryFind(parseQuery(name));
      return offered !== undefined && compareVersions(version, offered.version) <= 0;
    }
    const release = releaseIn(version);
    const isOwnRelease = release !== undefined && this.#installed.some((each) => releaseIn(each.version) === release);
    return (
      isOwnRelease || (!release && installed.some((each) => withoutStableUpdate(each) === withoutStableUpdate(version)))
    );
  }

  /** A fleet may have no way to Debian's archive. */
  async #open(): Promise<boolean> {
    try {
      return (await this.#sources.packageIndexes()).some((index) => index.essentials().length > 0);
    } catch (error) {
      const cause = explain(error);
      if (!cause) throw error;
      const message = `only versions that are marked as updates of ${this.#suite.name} are taken, since its index cannot be read: ${cause.message}`;
      this.#context.report({ type: 'warning', message });
      return false;
    }
  }
}
