/** GTK's caches of icon themes. */
import type { GeneratorContext } from '../generator-context';

const THEMES = '/usr/share/icons';

export async function cacheIcons(context: GeneratorContext): Promise<void> {
  for (const name of await context.files.list(THEMES)) {
    const theme = `${THEMES}/${name}`;
    // A link to another theme shares that one's cache.
    const isFolder = (await context.files.resolve(theme))?.path === theme;
    if (!isFolder || !(await context.files.resolve(`${theme}/index.theme`))) continue;
    await context.attempt(`the cache of the icon theme ${name}`, () =>
      context.run(['gtk-update-icon-cache', '--force', '--quiet', theme], { writable: [theme] }),
    );
  }
}
