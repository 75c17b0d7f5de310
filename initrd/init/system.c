// On a system that `ropkg pack` made, all software is served by the daemon, so that starts before systemd.
#include <fcntl.h>
#include <stdio.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

#define FRONT "/ropkg/build/Release/ropkg"
// A system that the first release packed has no front, and starts Node with this.
#define LOADER "/ropkg/lib/loader"

static _Noreturn void become_daemon(int ready) {
  char generation[32];
  snprintf(generation, sizeof generation, "%.20s", parameter("ropkg.generation") ?: "");
  int adjust = open("/proc/self/oom_score_adj", O_WRONLY | O_CLOEXEC);
  if (adjust < 0 || write(adjust, "-1000", 5) < 0) say("cannot shield the daemon from the OOM killer: %m");
  setsid();
  dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), 0);
  dup2(ready, 1);
  // A terminal would be hung up when a login starts on it.
  dup2(open("/dev/kmsg", O_WRONLY | O_CLOEXEC), 2);
  // systemd spares a process whose name starts with @ when it kills all others at shutdown.
  execl(FRONT, "@ropkg", "--serve-system", generation, NULL);
  execl(LOADER, "@ropkg", "--library-path", "/ropkg/lib", "/ropkg/node", "/ropkg/bin/ropkg", "--serve-system", generation, NULL);
  _exit(127);
}

void prepare_store(const struct volume *root) {
  start_modules("fuse", NULL);
  start_modules("overlay", NULL);
  mkdir("/run/initramfs", 0755);
  prepare_shutdown();
  note_if_full(root);
}

// A remount sets every flag anew. The file system keeps its own options.
static int make_root_writable(void) {
  char data[4096];
  return mount(NULL, "/", NULL, MS_REMOUNT | (root_flags(data, sizeof data) & ~MS_RDONLY), NULL);
}

static bool mount_system(void) {
  int local = mount_local_folders();
  // /ro stays nosuid, so the set-user-ID programs of other generations have no rights.
  if (mount(SYSTEM "/usr", "/usr", NULL, MS_BIND, NULL) < 0 || mount(NULL, "/usr", NULL, MS_REMOUNT | MS_BIND | MS_RDONLY | MS_NODEV, NULL) < 0) return false;
  lift_usr_local(local);
  return true;
}

bool start_store(void) {
  if (access(FRONT, X_OK) != 0 && access(LOADER, X_OK) != 0) return true;
  int ends[2];
  char byte;
  // The daemon mends the store and /etc, whatever the command line says.
  if (make_root_writable() < 0 || pipe2(ends, O_CLOEXEC) < 0) say("cannot make the root writable: %m");
  else if (fork() == 0) become_daemon(ends[1]);
  else if (close(ends[1]) < 0 || read(ends[0], &byte, 1) != 1) say("the daemon did not start; the kernel's log has its message");
  else if (!mount_system()) say("cannot mount /usr: %m");
  else return true;
  return false;
}
