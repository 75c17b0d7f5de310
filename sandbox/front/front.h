// The front: what `ropkg` and every shim are. It has no policy, and changes nothing of the caller's that a command
// could notice. docs/architecture.md shows how it gets a plan.
#pragma once
#include <limits.h>
#include <stdbool.h>

#include "../native/namespaces.h"

// Where a view shows the host's root.
#define HOST "/ro/.host"
// Where the host's view has its launchers: symlinks to this program, each with a file of steps beside it.
#define WORLDS "/ro/.worlds"

struct call {
  int argc;
  char **argv;
  // The arguments where the kernel has put them, which is what the process list shows.
  char **shown_argv;
  // The path that was executed. For `.start`, that of the program which is to be started.
  const char *started;
  bool is_start;
  // Set for a launcher: its path, and that of the symlink which leads to it.
  const char *launcher, *link;
  // The symlink was not itself executed: another one leads to it, or a script names it as its interpreter.
  bool is_indirect;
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

_Noreturn void cannot_run(const char *name, const char *if_missing);

// Fills in what the call's path leads through. `root` is set for a shim.
void identify_call(struct call *call, char *root);

// Makes the host's files the root again. The process stays in its user namespace.
void leave_view(const char *cwd);
_Noreturn void become_node(char **arguments, const char *cwd);

_Noreturn void supervise(char **argv);

int connect_to_own(const char *name, struct ucred *peer);
// Returns -1 if the root has none that may be used.
int connect_to_daemon(const char *root);
bool answers_within(int socket, int milliseconds);
// Returns if no spare process takes the call.
void try_spare(struct call *call, const char *root);

// Each becomes the command. The first returns if the plan is out of date.
void follow_plan(struct call *call, struct message *plan);
// Returns if there is no such file, or its steps lead to no program.
void follow_file(struct call *call, const char *path);
_Noreturn void run_command(struct call *call, const char *root);

// Takes entries out of a variable that is a list, and unsets it if none is left.
int drop_entries(const char *name, bool (*is_dropped)(const char *entry, const char *detail), const char *detail);

void start_companion(char **shown_argv);
// Becomes the program, or its stand-in. Returns if the machine cannot be reached, or only without a terminal that is needed.
void run_outside(const char *path, char **argv, const char *cwd, bool needs_terminal);
// Returns if the words after `ropkg host` are no command.
void run_host_command(struct call *call, int first);
