/** A suite of Debian's whose packages a server converts when they are asked for. */
import type { Listed } from '../format/name-index';

export interface OfferedPackage extends Listed {
  /** As the control file words them, such as `libc6 (>= 2.34)` or `a | b`. */
  depends: string[];
  /** Of the .deb file. */
  size: number;
}

export interface OfferedSuite {
  readonly name: string;
  readonly arch: string;
  /** All its packages, in the form of the `names` extra. It is the same object until the suite changes. */
  names(): Buffer;
  describe(name: string): OfferedPackage | undefined;
  /** The package that has a command, as far as that is known without fetching Debian's lists of files. */
  withCommand(command: string): string | undefined;
}
