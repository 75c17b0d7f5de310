/**
 * Files that Debian derives from a whole set of packages, by triggers. Each is made when a sandbox first has both the
 * tool and some input, and then kept for every set with the same tool and inputs. A change to a pattern here changes
 * manifests, so raise the version in hermetic/version.ts with it. handled-steps.ts lists the steps of maintainer scripts
 * that these take the place of.
 */
import { IMAGE_TIME, JOINED_TIMES } from '../squashfs/writer';
import { HOST_ARCH } from '../store/names';
import type { GeneratorContext } from './generator-context';
import { joinSgmlCatalogs, joinXmlCatalogs } from './sets/catalogs';
import { buildAspellHashes, buildIspellHashes } from './sets/dictionaries';
import { cacheIcons } from './sets/icons';
import { LIBRARY_FLAGS, libraryCache } from './sets/library-cache';
import { configurePam } from './sets/pam';
import { listShells } from './sets/shells';
import { setUpTex } from './sets/tex';

export interface SetGenerator {
  /** Image paths. One with no tool runs wherever it has inputs. */
  tool?: RegExp;
  inputs: RegExp;
  /** A folder outside /usr and /etc that it fills. */
  graft?: string;
  /** In the host's view: the folders that must match its files, and so show the packages' first if their commands were asked for. */
  folders?: string[];
  /** In the host's view: variables that lead programs to its files, where the host has its own at the same path. */
  hostVariables?: Record<string, string>;
  /** The time of its files, if they must be later than the packages' own. */
  time?: number;
  /** `lib` is the architecture's library folder. */
  run(context: GeneratorContext, lib: string): Promise<unknown>;
  /** Takes the place of `run` in a lazy sandbox, and reads no file. `sonames` are those of the inputs. */
  runLazily?: ((context: GeneratorContext, lib: string, sonames: string[]) => Promise<void>) | undefined;
}

const CERTIFICATES = /^out\/share\/ca-certificates\/.+\.crt$/;

async function findCertificates(context: GeneratorContext, folder = '/usr/share/ca-certificates'): Promise<string[]> {
  const paths = (await context.files.list(folder)).map((name) => `${folder}/${name}`);
  return (
    await Promise.all(paths.map((path) => (path.endsWith('.crt') ? path : findCertificates(context, path))))
  ).flat();
}

async function listLibraries(context: GeneratorContext, lib: string, sonames: string[]): Promise<void> {
  const wanted = new Set(sonames.filter((name) => /^(lib|ld-).*\.so(\.\d\w*)*$/.test(name)));
  const paths = new Map<string, string>();
  for (const folder of ['/usr/lib', lib, '/usr/local/lib'])
    for (const name of await context.files.list(folder)) if (wanted.has(name)) paths.set(name, `${folder}/${name}`);
  context.write('/etc/ld.so.cache', libraryCache(paths, LIBRARY_FLAGS[HOST_ARCH] as number));
}

export const SET_GENERATORS: Record<string, SetGenerator> = {
  certificates: {
    tool: /^out\/sbin\/update-ca-certificates$/,
    inputs: CERTIFICATES,
    async run(context): Promise<void> {
      const paths = await findCertificates(context);
      const texts = await Promise.all(paths.map((path) => context.files.read(path)));
      for (const [name, path] of new Map(paths.map((each) => [each.replace(/.*\/|\.crt$/g, ''), each])))
        context.link(`/etc/ssl/certs/${name}.pem`, path);
      await context.run(['openssl', 'rehash', '/out/etc/ssl/certs']);
      context.write('/etc/ssl/certs/ca-certificates.crt', texts.map((text) => `${text?.toString().trim()}\n`).join(''));
    },
  },
  'java-certificates': {
    tool: /^out\/lib\/jvm\/[^/]+\/bin\/keytool$/,
    inputs: new RegExp(`${CERTIFICATES.source}|/ca-certificates-java\\.jar$`),
    async run(context): Promise<void> {
      const folder = '/usr/share/ca-certificates-java';
      if ((await context.files.list(folder)).length === 0) return;
      const input = (await findCertificates(context)).map((path) => `+${path}\n`).join('');
      const options = { writable: ['/etc/ssl/certs/java'], input, env: { LC_ALL: 'C.UTF-8' } };
      await context.run(
        ['java', '-XX:TieredStopAtLevel=1', '-jar', `${folder}/ca-certificates-java.jar`, '-storepass', 'changeit'],
        options,
      );
    },
  },
  libraries: {
    tool: /^out\/sbin\/ldconfig$/,
    inputs: /^out\/(local\/)?lib\/([^/]+\/)?lib[^/]+\.so[^/]*$|^etc\/ld\.so\.conf/,
    run(context): Promise<Buffer> {
      context.write('/etc/ld.so.cache', '');
      return context.run(['ldconfig', '-X', '-i', '-C', '/out/etc/ld.so.cache']);
    },
    runLazily: HOST_ARCH in LIBRARY_FLAGS ? listLibraries : undefined,
  },
  fonts: {
    tool: /^out\/bin\/fc-cache$/,
    inputs: /^out\/share\/fonts\/./,
    graft: 'var/cache/fontconfig',
    run: (context) => context.run(['fc-cache', '--system-only'], { writable: ['/var/cache/fontconfig'] }),
  },
  schemas: {
    tool: /^out\/lib\/[^/]+\/glib-2\.0\/glib-compile-schemas$/,
    inputs: /^out\/share\/glib-2\.0\/schemas\/.+\.(xml|override)$/,
    run: (context, lib) =>
      context.run([`${lib}/glib-2.0/glib-compile-schemas`, '/usr/share/glib-2.0/schemas'], {
        writable: ['/usr/share/glib-2.0/schemas'],
      }),
  },
  'gio-modules': {
    tool: /^out\/lib\/[^/]+\/glib-2\.0\/gio-querymodules$/,
    inputs: /^out\/lib\/[^/]+\/gio\/modules\/.+\.so$/,
    run: (context, lib) =>
      context.run([`${lib}/glib-2.0/gio-querymodules`, `${lib}/gio/modules`], { writable: [`${lib}/gio/modules`] }),
  },
  mime: {
    tool: /^out\/bin\/update-mime-database$/,
    inputs: /^out\/share\/mime\/packages\/./,
    run: (context) =>
      context.run(['update-mime-database', '/usr/share/mime'], {
        writable: ['/usr/share/mime'],
        env: { PKGSYSTEM_ENABLE_FSYNC: '0' },
      }),
  },
  'image-loaders': {
    tool: /^out\/lib\/[^/]+\/gdk-pixbuf-2\.0\/gdk-pixbuf-query-loaders$/,
    inputs: /^out\/lib\/[^/]+\/gdk-pixbuf-2\.0\/[^/]+\/loaders\/./,
    run: async (context, lib) =>
      context.write(
        `${lib}/gdk-pixbuf-2.0/2.10.0/loaders.cache`,
        await context.run([`${lib}/gdk-pixbuf-2.0/gdk-pixbuf-query-loaders`]),
      ),
  },
  icons: {
    tool: /^out\/bin\/gtk-update-icon-cache$/,
    inputs: /^out\/share\/icons\/[^/]+\/./,
    // GTK passes over a cache that is older than its theme's folder.
    time: IMAGE_TIME + JOINED_TIMES,
    run: cacheIcons,
  },
  // Up to version 6 of its plug-ins, one package has them all, and package-generators.ts registers them at import.
  graphviz: {
    tool: /^out\/bin\/dot$/,
    inputs: /^out\/lib\/[^/]+\/graphviz\/libgvplugin_\w+\.so\.([7-9]|\d\d)$/,
    run: (context, lib) => context.run(['dot', '-c'], { writable: [`${lib}/graphviz`] }),
  },
  // Without it, Debian 13 would make one whenever /usr has changed, and udev would wait for that.
  hardware: {
    tool: /^out\/bin\/systemd-hwdb$/,
    inputs: /^out\/lib\/udev\/hwdb\.d\/./,
    run: (context) => context.run(['systemd-hwdb', '--usr', 'update'], { writable: ['/usr/lib/udev'] }),
  },
  'php-modules': {
    tool: /^etc\/php\/[^/]+\/[^/]+\/conf\.d$/,
    inputs: /^etc\/php\/[^/]+\/mods-available\/./,
    async run(context): Promise<void> {
      for (const folder of (await context.files.list('/etc/php')).map((version) => `/etc/php/${version}`)) {
        const servers = (await context.files.list(folder)).filter((name) => name !== 'mods-available');
        for (const name of await context.files.list(`${folder}/mods-available`)) {
          const priority =
            /priority=(\d+)/.exec(String(await context.files.read(`${folder}/mods-available/${name}`)))?.[1] ?? '20';
          for (const server of servers)
            context.link(`${folder}/${server}/conf.d/${priority}-${name}`, `../../mods-available/${name}`);
        }
      }
    },
  },
  tex: {
    tool: /^out\/bin\/kpsewhich$/,
    inputs: /^(out\/share\/(texmf|texlive)|etc\/texmf|root\/var\/lib\/tex-common)\/./,
    graft: 'var/lib/texmf',
    folders: ['/etc/texmf', '/usr/share/texmf', '/usr/share/texlive', '/var/lib/texmf'],
    run: setUpTex,
  },
  'xml-catalog': {
    inputs: /^out\/lib\/ropkg\/xml-catalog\/./,
    hostVariables: { XML_CATALOG_FILES: 'file:///ro/.system/etc/xml/catalog file:///etc/xml/catalog' },
    run: joinXmlCatalogs,
  },
  'sgml-catalog': {
    inputs: /^etc\/sgml\/[^/]+\.cat$/,
    hostVariables: { SGML_CATALOG_FILES: '/ro/.system/etc/sgml/catalog:/etc/sgml/catalog' },
    run: joinSgmlCatalogs,
  },
  aspell: {
    tool: /^out\/bin\/aspell$/,
    inputs: /^root\/var\/lib\/aspell\/[^/]+\.compat$/,
    folders: ['/usr/lib/aspell'],
    run: buildAspellHashes,
  },
  ispell: {
    tool: /^out\/bin\/buildhash$/,
    inputs: /^out\/lib\/ispell\/[^/]+\.aff$/,
    folders: ['/usr/lib/ispell'],
    run: buildIspellHashes,
  },
  pam: {
    tool: /^out\/share\/pam\/common-auth$/,
    inputs: /^out\/(share\/pam-configs|lib\/ropkg\/pam-enabled)\/./,
    run: configurePam,
  },
  // Most sets have a shell, and few have a program that reads the list.
  shells: {
    tool: /^out\/(bin\/chsh|sbin\/update-shells|lib\/[^/]+\/security\/pam_shells\.so)$/,
    inputs: /^out\/share\/debianutils\/shells\.d\/./,
    run: listShells,
  },
};
