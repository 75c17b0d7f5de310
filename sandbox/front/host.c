// `ropkg host COMMAND`: runs the host's own command on the machine itself.
#include "front.h"

// A shim would lead back into a view.
static bool is_ropkgs(const char *folder, const char *mark) {
  char path[PATH_MAX + 8];
  snprintf(path, sizeof path, "%s/%s", folder, mark);
  return !strncmp(folder, "/ro/.", 5) || access(path, F_OK) == 0;
}

void run_host_command(struct call *call, int first) {
  char **words = call->argv + first;
  bool is_separated = *words && !strcmp(*words, "--");
  words += is_separated;
  if (!*words || (**words == '-' && !is_separated)) return;
  unsetenv("ROPKG_SYSTEM");
  unsetenv("ROPKG_SANDBOX");
  if (!in_view) {
    drop_entries("PATH", is_ropkgs, ".root");
    execvp(words[0], words);
    cannot_run(words[0], "the host lacks it, or its interpreter");
  }
  char front[PATH_MAX + 8];
  snprintf(front, sizeof front, "%s/ropkg", native);
  run_outside(front, call->argv, call->cwd, false);
  fprintf(stderr, "error: cannot run %s outside this view: the command that entered it has ended, or this process is in a sandbox\n", words[0]);
  exit(1);
}
