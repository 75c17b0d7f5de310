// `ropkg host COMMAND`: runs the host's own command on the machine itself.
#include "front.h"

static bool is_ropkgs(const char *folder) {
  char mark[PATH_MAX + 8];
  snprintf(mark, sizeof mark, "%s/.root", folder);
  return !strncmp(folder, "/ro/.", 5) || access(mark, F_OK) == 0;
}

// A shim would lead back into a view.
static void drop_shims_from_path(void) {
  char *rest = getenv("PATH"), *kept = rest ? calloc(1, strlen(rest) + 2) : NULL;
  if (!kept || !(rest = strdup(rest))) return;
  for (char *folder; (folder = strsep(&rest, ":"));)
    if (!is_ropkgs(folder)) strcat(strcat(kept, ":"), folder);
  setenv("PATH", *kept ? kept + 1 : "/usr/local/bin:/usr/bin:/bin", 1);
}

void run_host_command(struct call *call, int first) {
  char **words = call->argv + first;
  bool is_separated = *words && !strcmp(*words, "--");
  words += is_separated;
  if (!*words || (**words == '-' && !is_separated)) return;
  unsetenv("ROPKG_SYSTEM");
  unsetenv("ROPKG_SANDBOX");
  if (!in_view) {
    drop_shims_from_path();
    execvp(words[0], words);
    cannot_run(words[0], "the host lacks it, or its interpreter");
  }
  char front[PATH_MAX + 8];
  snprintf(front, sizeof front, "%s/ropkg", native);
  run_outside(front, call->argv, call->cwd, false);
  fprintf(stderr, "error: cannot run %s outside this view: the command that entered it has ended, or this process is in a sandbox\n", words[0]);
  exit(1);
}
