// Makes /usr/local and /opt writable. Each is an overlay: the root's own folder of that name, over the packages' files.
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "init.h"

#define WORK "/var/lib/ropkg/overlay"
// With any of these on, the packages' side must never change, and a folder made here would hide a later one of theirs.
#define PLAIN "index=off,metacopy=off,redirect_dir=off,xino=off"

// The machine is of use without it, so a failure only leaves the packages' files alone in view.
static bool overlay(const char *folder, const char *own) {
  char work[64], options[256];
  snprintf(work, sizeof work, WORK "%s", strrchr(folder, '/'));
  snprintf(options, sizeof options, "lowerdir=" SYSTEM "%s,upperdir=%s,workdir=%s," PLAIN, folder, own, work);
  mkdir(WORK, 0700);
  mkdir(work, 0700);
  mkdir(own, 0755);
  if (mount("overlay", folder, "overlay", MS_NODEV, options) == 0) return true;
  say("cannot make %s writable: %m", folder);
  return false;
}

void mount_opt(void) {
  char target[64] = "";
  // On earlier disks it is a link to the packages' folder. The link stays, for the generations that count on it.
  if (readlink("/opt", target, sizeof target - 1) > 0 && !strcmp(target, "ro/.system/opt")) {
    mkdir("/var/local", 0755);
    overlay("/opt", "/var/local/opt");
  } else if (!overlay("/opt", "/opt")) {
    mount(SYSTEM "/opt", "/opt", NULL, MS_BIND, NULL);
  }
}

int open_usr_local(void) { return overlay("/usr/local", "/usr/local") ? open("/usr/local", O_PATH | O_CLOEXEC) : -1; }

void lift_usr_local(int mounted) {
  char path[32];
  if (mounted < 0) return;
  snprintf(path, sizeof path, "/proc/self/fd/%d", mounted);
  if (mount(path, "/usr/local", NULL, MS_MOVE, NULL) < 0) say("cannot make /usr/local writable: %m");
  close(mounted);
}
