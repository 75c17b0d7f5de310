// The front: what `ropkg` and every shim are. It has no policy, and changes nothing of the caller's that a command
// could notice. docs/architecture.md shows how it gets a plan.
#pragma once
#include <limits.h>
#include <stdbool.h>

#include "../native/namespaces.h"

// Where a view shows the host's root.
#define HOST "/ro/.host"

struct call {
  int argc;
  char **argv;
  // Set for a shim: the folder that it lies in, and the command that it stands for.
  char shims[PATH_MAX];
  const char *command;
  // Empty if it has been deleted. The descriptor works even then.
  char cwd[PATH_MAX];
  int cwd_fd;
};

// The top of ropkg's installation, as the host has it.
extern char home[PATH_MAX], native[PATH_MAX];
// Whether this process runs in one of ropkg's views.
extern bool in_view;

_Noreturn void fail(const char *action, const char *object);
char **hide_passwords(char **argv);
bool is_self(const char *path);
int stat_on_host(const char *path, struct stat *status);

_Noreturn void become_node(char **arguments, const char *cwd);

_Noreturn void supervise(char **argv);

// Returns -1 if the root has none that may be used.
int connect_to_daemon(const char *root);
bool answers_within(int socket, int milliseconds);
// Returns if no spare process takes the call.
void try_spare(struct call *call, const char *root);

// Each becomes the command. The first returns if the plan is out of date.
void follow_plan(const struct call *call, struct message *plan);
_Noreturn void run_command(struct call *call, const char *root);
