/** Finds which package of those on every Debian system has a command or a library, by the suite's own files. */
import { mapParallel } from '../../base/async/parallel';
import { ESSENTIAL_COMMANDS } from '../../store/essential-commands';
import type { Deb } from '../deb/control';
import type { DebCache } from '../deb-cache';

const USUAL_HOMES = new Map(
  [...ESSENTIAL_COMMANDS].flatMap(([home, commands]) => commands.map((command) => [command, home] as const)),
);

export class EssentialProviders {
  readonly #essentials: Deb[];
  readonly #listBeneath: () => Deb[];
  readonly #debCache: DebCache;
  #beneath: Deb[] | undefined;

  /** `listBeneath` gives all that the Essential packages depend on. */
  constructor(essentials: Deb[], listBeneath: () => Deb[], debCache: DebCache) {
    this.#essentials = essentials;
    this.#listBeneath = listBeneath;
    this.#debCache = debCache;
  }

  find(name: string): Promise<Deb | undefined> {
    const [, stem] = /^lib(.+)\.so\./.exec(name) ?? [];
    return stem === undefined ? this.#findCommand(name) : this.#findLibrary(name, stem);
  }

  /** Such as liblzma, which kmod loads to read modules and never declares. Its package is named after it. */
  #findLibrary(soname: string, stem: string): Promise<Deb | undefined> {
    this.#beneath ??= this.#listBeneath();
    const namesakes = this.#beneath.filter(({ name }) => name.replace(/^lib/, '').startsWith(stem));
    return this.#firstWith(soname, namesakes);
  }

  /**
   * Most words that a scan takes for commands are none of the Essential set's, so the table says which are worth a look,
   * and where to look first. A command that has moved costs a look into the whole set.
   */
  async #findCommand(command: string): Promise<Deb | undefined> {
    const home = USUAL_HOMES.get(command);
    if (home === undefined) {
      const unlisted = this.#essentials.filter(({ name }) => !ESSENTIAL_COMMANDS.has(name));
      return this.#firstWith(command, unlisted);
    }
    const usual = this.#essentials.filter(({ name }) => name === home);
    // A library has several such paths compiled in, and its data may lie at any of them.
    if (command.startsWith('/')) return usual[0];
    return (await this.#firstWith(command, usual)) ?? this.#firstWith(command, this.#essentials);
  }

  async #firstWith(name: string, debs: Deb[]): Promise<Deb | undefined> {
    const scans = await mapParallel(debs, Number.POSITIVE_INFINITY, (deb) => this.#debCache.scan(deb));
    return debs.find((_, index) => scans[index]?.provides.includes(name));
  }
}
