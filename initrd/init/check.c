// Checks the root before it is mounted. The daemon writes to it before systemd starts, so systemd cannot do that.
#include <string.h>
#include <unistd.h>

#include "init.h"

#define E2FSCK "/usr/sbin/e2fsck"
// Bits of its exit status. The lower two say that it has mended something.
enum { ERRORS_LEFT = 4, MENDED = 3 };

static bool is_set(const char *name, const char *value) { return !strcmp(parameter(name) ?: "", value); }

static int check(const char *device, char *how) {
  return run("", (char *[]){E2FSCK, how, (char *)device, is_set("fsck.mode", "force") ? "-f" : NULL, NULL});
}

// xfs, btrfs and f2fs recover as they are mounted.
bool check_file_system(const char *device, const char *type) {
  if (!after(type, "ext") || is_set("fsck.mode", "skip") || access(E2FSCK, X_OK) != 0) return true;
  int status = check(device, is_set("fsck.repair", "yes") ? "-y" : is_set("fsck.repair", "no") ? "-n" : "-p");
  // With no shell, nobody could answer its questions, and the machine would never boot again.
  if (status > 0 && status & ERRORS_LEFT && !parameter("fsck.repair") && !has_shell()) {
    say("repairing %s; files that have lost their names go to /lost+found", device);
    status = check(device, "-y");
  }
  if (status > 0 && status & ERRORS_LEFT) {
    say("%s has errors that were not repaired; fsck.repair=yes repairs them", device);
    return false;
  }
  // Such as a feature that this e2fsck does not know. The kernel may.
  if (status & ~MENDED) say("cannot check %s: e2fsck ended with status %d", device, status);
  return true;
}
