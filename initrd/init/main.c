#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mount.h>
#include <sys/reboot.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#include "init.h"

enum { SECONDS_BEFORE_REBOOT = 10 };

static bool has_switched, came_with_shell;

static void mount_special(const char *type, const char *path, unsigned long flags, const char *options) {
  mkdir(path, 0755);
  if (mount(type, path, type, MS_NOSUID | flags, options) < 0) say("cannot mount %s: %m", path);
}

// Returns when a shell has been left, since the user may have mended things. With no shell, it reboots.
static void rescue(void) {
  // The root's own shell must not stand in for one that the initrd was made without: it would ask for no password.
  if (came_with_shell && has_shell()) {
    if (access("/sbin/busybox", X_OK) == 0) run("", (char *[]){"/sbin/busybox", "--install", "-s", "/usr/bin", NULL});
    say("here is a shell; leave it to try again");
    pid_t child = fork();
    if (child == 0) {
      setsid();
      ioctl(0, TIOCSCTTY, 1);
      _exit(execle("/bin/sh", "sh", NULL, (char *[]){"PATH=/usr/sbin:/usr/bin", NULL}));
    }
    while (waitpid(child, NULL, WNOHANG) == 0) follow_devices(100, -1);
    return;
  }
  say("rebooting in %d seconds", SECONDS_BEFORE_REBOOT);
  sleep(SECONDS_BEFORE_REBOOT);
  if (has_switched) close_root();
  sync();
  reboot(RB_AUTOBOOT);
}

int main(int argc, char **argv) {
  // The kernel runs /sbin/modprobe, a link to this program, when it wants a cipher or a file system.
  if (argc > 1 && strstr(argv[0], "modprobe")) {
    read_cmdline();
    return !load_modules(argv[argc - 1]);
  }
  if (argc == 3 && !strcmp(argv[1], "--renew") && getpid() != 1) return !renew_overlay(argv[2]);
  if (getpid() != 1) {
    say("this is the /init of an initrd");
    return 2;
  }
  if (argc > 1 && !strcmp(basename(argv[0]), "shutdown")) shut_down(argv[1]);
  mount_special("devtmpfs", "/dev", 0, "mode=755");
  mount_special("proc", "/proc", MS_NODEV | MS_NOEXEC, NULL);
  mount_special("sysfs", "/sys", MS_NODEV | MS_NOEXEC, NULL);
  mount_special("tmpfs", "/run", MS_NODEV, "mode=755");
  read_cmdline();
  came_with_shell = has_shell();
  set_up_console();
  pass_on_blacklist();
  load_listed_modules("rd.driver.pre");
  start_drivers();
  mkdir("/sysroot", 0755);
  const struct volume *root;
  while (!(root = mount_root("/sysroot"))) rescue();
  while (!mount_others("/sysroot")) rescue();
  if (lstat("/sysroot/ropkg", &(struct stat){0}) == 0) prepare_store(root);
  hand_over_mapped_volumes();
  await_drivers();
  load_listed_modules("rd.driver.post");
  switch_root("/sysroot");
  has_switched = true;
  while (!start_store()) rescue();
  for (argv[0] = (char *)(parameter("init") ?: "/sbin/init");; rescue()) {
    execv(argv[0], argv);
    say("cannot run %s: %m", argv[0]);
  }
}
