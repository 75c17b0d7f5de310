// Starts ropkg's TypeScript, on the host's own files and untouched by the caller's settings for Node.
#include "front.h"

enum { MAX_WORDS = 16 };

// The copy that a bind makes can become the root, which the inherited mount cannot.
static void leave_view(const char *cwd) {
  if (unshare_mounts(0) < 0 || mount(HOST, HOST, NULL, MS_BIND | MS_REC, NULL) < 0 || switch_root(HOST) < 0) fail("reach", "the host's files from this view");
  if (chdir(cwd) < 0 && chdir("/") < 0) fail("enter", "/");
}

// Node acts on these as it starts. cmd/main.ts puts them back.
static void set_variables_aside(void) {
  for (char **each = environ; *each; each++)
    if (!strncmp(*each, "NODE_", 5) && asprintf(each, "ROPKG_ASIDE_%s", *each) < 0) fail("start", "Node");
}

// One word to a line. The build writes the file, which names the Node that it compiled for.
static int read_node_command(char **words) {
  static char text[4 * PATH_MAX], path[PATH_MAX + 32];
  snprintf(path, sizeof path, "%s/build/Release/node-command", home);
  int count = 0, fd = open(path, O_RDONLY | O_CLOEXEC);
  if (fd < 0 || read(fd, text, sizeof text - 1) < 0) return 0;
  for (char *word = strtok(text, "\n"); word && count < MAX_WORDS; word = strtok(NULL, "\n")) words[count++] = word;
  return count > 0 && access(words[0], X_OK) == 0 ? count : 0;
}

// A shim named node would start this program again.
static char *find_node(void) {
  static char path[PATH_MAX];
  for (char *folder = strtok(strdup(getenv("PATH") ?: "/usr/local/bin:/usr/bin"), ":"); folder; folder = strtok(NULL, ":"))
    if (snprintf(path, sizeof path, "%s/node", folder) < PATH_MAX && access(path, X_OK) == 0 && !is_self(path)) return path;
  fputs("error: cannot start ropkg: the Node that it was built for is gone, and PATH has no other\n  hint: install Node 20.18 or later.\n", stderr);
  exit(1);
}

_Noreturn void become_node(char **arguments, const char *cwd) {
  int given = 0;
  while (arguments[given]) given++;
  if (in_view) leave_view(cwd);
  char **words = calloc(MAX_WORDS + given + 2, sizeof *words);
  if (!words) fail("start", "Node");
  int count = read_node_command(words);
  if (count == 0) words[count++] = find_node();
  if (asprintf(&words[count++], "%s/%s", home, getenv("ROPKG_FROM_SOURCE") ? "scripts/from-source.js" : "dist/start.js") < 0) fail("start", "Node");
  memcpy(words + count, arguments, given * sizeof *words);
  set_variables_aside();
  // Such a name tells systemd that the root file system depends on the process.
  char *program = words[0];
  if (*program_invocation_name == '@') words[0] = program_invocation_name;
  execv(program, words);
  fail("run", program);
}
