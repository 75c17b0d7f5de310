/**
 * The commands and triggers of maintainer scripts whose work is done elsewhere, or is not needed. An import and a
 * booted machine's set-up both go by this list. A change to an `atImport` changes manifests, and needs a new CONVERSION.
 */

interface Handled {
  /** Commands and triggers. One with a final slash stands for every trigger below that folder. */
  names: string[];
  /**
   * - `generated`: a generator makes its files for each set of packages, so it is skipped, as a command or a trigger.
   * - `skipped`: the command succeeds and does nothing.
   * - `no-set-up`: if it is left undone it gets a note, but is no reason to run the script on a booted machine.
   * - `usual`: it is simulated or run if ropkg knows how, and is otherwise left undone.
   */
  atImport: 'generated' | 'skipped' | 'no-set-up' | 'usual';
  /** When a booted machine runs the real script. `kept` leaves the real program, or a stand-in that does something. */
  inSetUp: 'skipped' | 'kept';
}

function generated(...names: string[]): Handled {
  return { names, atImport: 'generated', inSetUp: 'skipped' };
}

const HANDLED: Handled[] = [
  // One line for each generator of set-generators.ts that takes the place of a command or a trigger.
  generated('update-ca-certificates', 'update-ca-certificates-fresh'),
  generated('update-ca-certificates-java', 'update-ca-certificates-java-fresh'),
  generated('ldconfig'),
  generated('fc-cache'),
  generated('glib-compile-schemas'),
  generated('gio-querymodules'),
  generated('update-mime-database'),
  generated('gdk-pixbuf-query-loaders'),
  generated('gtk-update-icon-cache', 'update-icon-caches', '/usr/share/icons/'),
  generated('update-shells', '/usr/share/debianutils/shells.d'),
  generated('dot'),
  generated('systemd-hwdb'),
  generated('phpenmod', 'phpquery', '/etc/php/'),
  generated(
    ...['update-texmf-config', 'update-texmf', 'update-fmtutil', 'update-updmap', 'update-language'],
    ...['texmf-format', 'texmf-map', 'texmf-hyphen', 'mktexlsr', 'texhash', 'updmap-sys', 'fmtutil-sys'],
    ...['/usr/share/texmf', '/usr/share/texlive/'],
  ),
  generated('update-sgmlcatalog', '/etc/sgml', '/usr/share/sgml', '/usr/share/xml'),
  generated('aspell-autobuildhash', 'update-dictcommon-aspell'),
  generated('ispell-autobuildhash', 'update-default-ispell'),

  // The import runs these, as package-generators.ts says, and their output is in the image.
  { names: ['depmod', 'py3compile'], atImport: 'usual', inSetUp: 'skipped' },
  // The import records the package's part, and a generator joins the parts.
  { names: ['pam-auth-update', 'update-catalog', 'update-xmlcatalog'], atImport: 'usual', inSetUp: 'skipped' },
  // A unit of ropkg-base indexes the manuals. PyPy works without bytecode, which could not be written to /usr.
  { names: ['mandb', 'pypy3compile'], atImport: 'usual', inSetUp: 'skipped' },
  // ropkg makes the initrd itself, and no dpkg is there to act on a trigger.
  { names: ['dpkg-trigger', 'update-initramfs'], atImport: 'no-set-up', inSetUp: 'skipped' },
  // A booted system loads modules and makes its machine id itself. A step that uses the date gets a note of its own.
  { names: ['date', 'dbus-uuidgen', 'modprobe'], atImport: 'no-set-up', inSetUp: 'kept' },
  // It tidies up after an earlier version, and an image has none.
  { names: ['dpkg-maintscript-helper'], atImport: 'skipped', inSetUp: 'skipped' },
  // These act on running services and devices. A booted system starts units and applies tmpfiles.d itself.
  {
    names: [
      'deb-systemd-invoke',
      'invoke-rc.d',
      'service',
      'start-stop-daemon',
      'telinit',
      'udevadm',
      'systemd-tmpfiles',
    ],
    atImport: 'skipped',
    inSetUp: 'kept',
  },
  // These leave nothing that an image would keep.
  { names: ['logger', 'py3clean', 'restorecon', 'sleep', 'sync', 'ucfr'], atImport: 'skipped', inSetUp: 'kept' },
];

function namesWhere(test: (handled: Handled) => boolean): string[] {
  return HANDLED.filter(test).flatMap(({ names }) => names);
}

const GENERATED = namesWhere(({ atImport }) => atImport === 'generated');

/** Whether a generator does the work of this command or trigger. */
export function isGenerated(name: string): boolean {
  return GENERATED.some((each) => each === name || (each.endsWith('/') && name.startsWith(each)));
}

export const SKIPPED_AT_IMPORT: readonly string[] = namesWhere(({ atImport }) => atImport === 'skipped');

export const NEEDING_NO_SET_UP: readonly string[] = namesWhere(({ atImport }) => atImport === 'no-set-up');

/** Only commands: a trigger that is a path has no program to replace. */
export const SKIPPED_IN_SET_UP: readonly string[] = namesWhere(({ inSetUp }) => inSetUp === 'skipped').filter(
  (name) => !name.includes('/'),
);
