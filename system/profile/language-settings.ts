/**
 * The files that tell the packages' Python, Ruby and npm where to install, and which path to write into scripts. A view
 * links to them from where each language reads its distributor's defaults. So they set no variable that a host's program
 * could inherit, and the user's own settings win.
 */
import { KEPT_SHIMS } from '../../fuse/view-path';

interface NpmKind {
  isDebians: boolean;
  isShared: boolean;
}

export const PYTHON_FILE = 'sitecustomize.py';
export const RUBY_FILE = 'defaults.rb';

/** `isDebians` takes the place of Debian's own file. `isShared` is for users who may not write the root. */
export function npmFile({ isDebians, isShared }: NpmKind): string {
  return `npmrc${isDebians ? '-debian' : ''}${isShared ? '-shared' : ''}`;
}

/** A JSON string means the same in Python. */
function pythonSettings(kept: string): string {
  return `# Written by ropkg: scripts and venvs must name a path that also exists outside the view.
import os
import sys


def _use_shim():
    for name in os.path.basename(sys.executable), "python3", "python%d.%d" % sys.version_info[:2]:
        shim = os.path.join(${JSON.stringify(kept)}, name)
        program = "/ro/.system/usr/bin/" + name
        if os.path.lexists(shim) and os.path.isfile(program) and os.path.samefile(program, "/proc/self/exe"):
            sys._base_executable = shim
            if sys.prefix == sys.base_prefix:
                sys.executable = shim
            return


def _check_venv():
    current = "python%d.%d" % sys.version_info[:2]
    lib = os.path.join(sys.prefix, "lib")
    if sys.prefix == sys.base_prefix or not os.path.isdir(lib):
        return
    made_for = [name for name in os.listdir(lib) if name.startswith("python3.")]
    if made_for and not any(name.rstrip("t") == current for name in made_for):
        sys.stderr.write(
            "warning: %s was made for %s, so %s does not see its packages\\n"
            "  hint: make the venv again, with \`python3 -m venv --clear\`.\\n" % (sys.prefix, made_for[0], current)
        )


def _run_hidden_file():
    own = os.path.dirname(__file__)
    for folder in sys.path[sys.path.index(own) + 1 :] if own in sys.path else []:
        path = os.path.join(folder, "sitecustomize.py")
        if os.path.isfile(path):
            with open(path, "rb") as file:
                exec(compile(file.read(), path, "exec"), {"__name__": __name__, "__file__": path})
            return


_use_shim()
_check_venv()
_run_hidden_file()
`;
}

function quoteForRuby(text: string): string {
  return `'${text.replace(/['\\]/g, '\\$&')}'`;
}

function rubySettings(kept: string, installed: string): string {
  return `# Written by ropkg: gems go into a folder that can be written, and their commands name a shim.
shim = [File.basename(RbConfig.ruby), 'ruby'].map { |name| File.join(${quoteForRuby(kept)}, name) }.find do |path|
  File.symlink?(path) && File.identical?("/ro/.system/usr/bin/#{File.basename(path)}", '/proc/self/exe')
end
installed = ${quoteForRuby(installed)}

if shim
  home = File.join(installed, 'gems', RbConfig::CONFIG['ruby_version'])
  bindir = File.join(installed, 'bin')

  # Gem.default_dir must stay, since Ruby's own gems are found through it.
  Gem::PathSupport.prepend(Module.new do
    define_method(:initialize) do |variables|
      super({ 'GEM_HOME' => File.writable?(installed) ? home : Gem.user_dir }.merge(variables.to_h))
    end
  end)

  Gem.singleton_class.prepend(Module.new do
    define_method(:default_path) { [*super(), home] }
    define_method(:bindir) { |folder = Gem.dir| folder == home || File.identical?(folder, home) ? bindir : super(folder) }
    # A distributor's gemrc may name a folder in the image.
    define_method(:use_paths) { |folder, *paths| super(folder.to_s.start_with?('/ro/') ? nil : folder, *paths) }
  end)

  naming_shim = Module.new do
    define_method(:shebang) do |command|
      lines = super(command)
      next lines if Gem.configuration[:custom_shebang]
      next "#!/usr/bin/env #{File.basename(shim)}" if options[:env_shebang]

      # The kernel ends an interpreter's path at the first space.
      start = shim.match?(/\\s/) ? "/usr/bin/env -S #{shim.inspect}" : shim
      lines.lines.last.sub(Gem.ruby) { start }
    end
  end
  Gem.pre_install { |installer| installer.extend(naming_shim) }

  at_exit do
    is_missing = $!.is_a?(Gem::GemNotFoundException) && File.identical?(File.dirname($PROGRAM_NAME), bindir)
    $stderr.puts 'hint: if Ruby has been updated, install the gem again.' if is_missing
  end
end
`;
}

function npmSettings(installed: string, { isDebians, isShared }: NpmKind): string {
  // npm would take such a part of the path for a variable.
  const prefix = isShared ? '~/.local' : installed.replace(/\$\{[^${}]+\}/g, '\\$&');
  const debians = isDebians ? 'globalconfig=/etc/npmrc\nglobalignorefile=/etc/npmignore\n' : '';
  return `${debians}prefix=${JSON.stringify(prefix)}\n`;
}

/** The text of each file, by its name. `bin` has the shims, and `installed` is the prefix for what the user installs. */
export function languageSettings(bin: string, installed: string): Record<string, string> {
  const kept = `${bin}/${KEPT_SHIMS}`;
  const kinds = [true, false].flatMap((isDebians) => [true, false].map((isShared) => ({ isDebians, isShared })));
  return {
    [PYTHON_FILE]: pythonSettings(kept),
    [RUBY_FILE]: rubySettings(kept, installed),
    ...Object.fromEntries(kinds.map((kind) => [npmFile(kind), npmSettings(installed, kind)])),
  };
}
