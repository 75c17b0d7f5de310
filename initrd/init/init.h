// /init: finds the root file system, mounts it, and hands over to it.
#pragma once
#include <stdbool.h>
#include <stddef.h>

// util.c
void say(const char *format, ...) __attribute__((format(printf, 1, 2)));
// The whole file with a NUL after it, or NULL. The caller frees it.
char *read_file(const char *path, size_t *length);
// The first line of a file whose path is formatted; empty if there is none.
char *read_line(char *out, size_t room, const char *format, ...) __attribute__((format(printf, 3, 4)));
// Runs a program with `input` on its standard input, and returns its exit status.
int run(const char *input, char *const argv[]);
double now(void);

// cmdline.c
void read_cmdline(void);
// The value of the nth such parameter, "" if it has none, or NULL.
const char *nth_parameter(const char *name, int nth);
// The value of the last one.
const char *parameter(const char *name);
bool wants_writable_root(void);

// modules.c
// Loads the modules that have this name or alias, with what they need. False if there is none.
bool load_modules(const char *alias);
int open_uevents(void);
void load_for_present_devices(void);
// Loads modules for the devices that appear within this time.
void follow_uevents(int socket, int milliseconds);

// probe.c
struct volume {
  char name[64], type[16], uuid[40], label[257], partuuid[40], partlabel[145];
};
// `name` is the kernel's, such as vda2. False if it cannot be read yet.
bool probe(const char *name, struct volume *out);

// unlock.c
// Opens a LUKS volume if the command line asks for it, or activates LVM's volumes.
void open_container(const struct volume *volume, bool may_guess);

// console.c
void set_up_console(void);

// root.c
// Waits for the root and mounts it at `target`. On failure it has said what it sought and what it saw.
bool mount_root(const char *target, int uevents);

// switch.c
void switch_root(const char *target);

// system.c
// On a system that `ropkg pack` made: starts the daemon and mounts /usr. True on other systems too.
bool start_store(void);
