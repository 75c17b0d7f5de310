// No process can leave a user namespace. So before the front enters one, it leaves a companion outside, in the caller's
// session, which starts programs on the machine itself for the command and its descendants. outside.c is the other end.
#include <poll.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "../native/steps.h"
#include "companion.h"

static int listener, command;

static void close_all_but(int one, int other) {
  int low = one < other ? one : other, high = one < other ? other : one;
  for (int fd = 0; fd < high; fd++)
    if (fd != low && fd != high) close(fd);
  close_from(high + 1);
}

// Returns the line of a process's status that starts so, or an empty text.
static const char *status_line(pid_t process, const char *start) {
  char path[32], *line = NULL;
  snprintf(path, sizeof path, "/proc/%d/status", process);
  FILE *file = fopen(path, "re");
  if (!file) _exit(1);
  bool is_found = false;
  while (!is_found && getline(&line, &(size_t){0}, file) > 0) is_found = !strncmp(line, start, strlen(start));
  fclose(file);
  return is_found ? line : "";
}

// Every sandbox that a user can make sets one of these, and must not be given a way out.
static bool is_as_free_as_this(pid_t process) {
  const char *limits[] = {"NoNewPrivs:", "Seccomp:", "Seccomp_filters:"};
  for (size_t i = 0; i < sizeof limits / sizeof *limits; i++)
    if (strcmp(status_line(process, limits[i]), status_line(getpid(), limits[i]))) return false;
  return true;
}

// Puts each descriptor at the number that the caller has it at. Returns the socket, which may have had to move.
static int take_descriptors(int socket, int count) {
  for (struct message given; count > 0; count--) {
    int number;
    if (receive_message(socket, &given) < 0 || given.fd_count != 1 || given.length != sizeof number) _exit(1);
    memcpy(&number, given.bytes, sizeof number);
    if (number == socket) socket = fcntl(socket, F_DUPFD_CLOEXEC, 0);
    if (number == given.fds[0]) fcntl(given.fds[--given.fd_count], F_SETFD, 0);
    else if (dup2(given.fds[0], number) < 0) _exit(1);
    drop_message(&given);
  }
  return socket;
}

static char **take_words(struct cursor *cursor, int count) {
  char **words = calloc(count + 1, sizeof *words);
  if (!words) _exit(1);
  for (int i = 0; i < count; i++) words[i] = next_word(cursor);
  return words;
}

static _Noreturn void become_program(struct message message, const struct request *request, pid_t caller, bool joins_group) {
  struct cursor cursor = {.at = message.bytes + sizeof *request, .end = message.bytes + message.length};
  const char *path = next_word(&cursor) ?: "", *cwd = next_word(&cursor) ?: "";
  char **arguments = take_words(&cursor, request->argument_count), **variables = take_words(&cursor, request->variable_count);
  if ((joins_group ? setpgid(0, getpgid(caller)) : setsid()) < 0) fail("start", path);
  struct rlimit limit;
  for (int kind = 0; kind < RLIM_NLIMITS; kind++)
    if (prlimit(caller, kind, NULL, &limit) == 0) setrlimit(kind, &limit);
  setpriority(PRIO_PROCESS, 0, getpriority(PRIO_PROCESS, caller));
  umask(request->umask);
  enter_folder_outside(cwd);
  for (int number = 1; number < NSIG; number++) signal(number, sigismember(&request->ignored, number) == 1 ? SIG_IGN : SIG_DFL);
  sigprocmask(SIG_SETMASK, &request->blocked, NULL);
  execve(path, arguments, variables);
  cannot_run(path, strerror(errno));
}

// The caller stops and goes on with the program, and gets its status. If the caller is killed, so is the program.
static _Noreturn void watch(int socket, pid_t program, pid_t caller) {
  sigset_t changes;
  sigemptyset(&changes);
  sigaddset(&changes, SIGCHLD);
  int signals = signalfd(-1, &changes, SFD_CLOEXEC);
  for (;;) {
    struct pollfd watched[] = {{.fd = socket, .events = POLLIN}, {.fd = signals, .events = POLLIN}};
    int status, number;
    if (poll(watched, 2, -1) < 0) continue;
    if (watched[0].revents && receive_number(socket, &number) == 0) kill(program, number);
    else if (watched[0].revents) break;
    if (!watched[1].revents || read(signals, &(struct signalfd_siginfo){0}, sizeof(struct signalfd_siginfo)) < 0) continue;
    while (waitpid(program, &status, WNOHANG | WUNTRACED | WCONTINUED) > 0) {
      if (WIFSTOPPED(status)) kill(caller, WSTOPSIG(status));
      else if (WIFCONTINUED(status)) kill(caller, SIGCONT);
      else _exit(send_number(socket, status) < 0);
    }
  }
  kill(program, SIGKILL);
  waitpid(program, NULL, 0);
  _exit(0);
}

static _Noreturn void serve(int socket) {
  struct ucred caller;
  struct message message;
  struct request request;
  struct rlimit files;
  close_all_but(socket, socket);
  if (peer_of(socket, &caller) < 0 || caller.uid != geteuid() || !is_as_free_as_this(caller.pid)) _exit(1);
  if (receive_message(socket, &message) < 0 || message.length < sizeof request) _exit(1);
  memcpy(&request, message.bytes, sizeof request);
  // The caller may have raised its limit, and have descriptors beyond this one's.
  if (getrlimit(RLIMIT_NOFILE, &files) == 0) setrlimit(RLIMIT_NOFILE, &(struct rlimit){files.rlim_max, files.rlim_max});
  socket = take_descriptors(socket, request.descriptor_count);
  // A terminal belongs to a session, and no process can join another one.
  bool joins_group = getsid(caller.pid) == getsid(0);
  signal(SIGCHLD, SIG_DFL);
  pid_t program = fork();
  if (program < 0) _exit(1);
  if (program == 0) become_program(message, &request, caller.pid, joins_group);
  close_all_but(socket, socket);
  send_number(socket, getpid());
  send_number(socket, joins_group);
  watch(socket, program, caller.pid);
}

// Whoever looks for the command by its name or words must not find a second process.
static void take_own_name(char **argv) {
  static const char name[] = "ropkg-companion";
  char *end = argv[0];
  for (char **each = argv; *each; each++) end = *each + strlen(*each);
  memset(argv[0], 0, end - argv[0]);
  snprintf(argv[0], end - argv[0] + 1, "%s", name);
  prctl(PR_SET_NAME, name);
}

static _Noreturn void accompany(char **argv) {
  sigset_t all;
  sigfillset(&all);
  sigdelset(&all, SIGTERM);
  sigprocmask(SIG_SETMASK, &all, NULL);
  close_all_but(listener, command);
  // What the terminal sends to the command's group is not meant for this process.
  if (setpgid(0, 0) < 0 || chdir("/") < 0) _exit(1);
  take_own_name(argv);
  signal(SIGCHLD, SIG_IGN);
  for (;;) {
    struct pollfd watched[] = {{.fd = listener, .events = POLLIN}, {.fd = command, .events = POLLIN}};
    if (poll(watched, 2, -1) < 0) continue;
    if (!watched[0].revents) _exit(0);
    int socket = accept4(listener, NULL, NULL, SOCK_CLOEXEC);
    if (socket >= 0 && fork() == 0) serve(socket);
    close(socket);
  }
}

static int fork_and_leave(void *argv) {
  if (fork() == 0) accompany(argv);
  return 0;
}

// It is a grandchild, so that the command's wait() does not see it. The process between shares this one's memory, which
// saves a copy, and sends no signal when it ends.
void start_companion(char **argv) {
  static _Alignas(16) char stack[256 * 1024];
  static bool is_started;
  char name[sizeof(struct sockaddr_un)];
  // A view within a view has that of the outer one.
  if (is_started || in_view) return;
  is_started = true;
  name_companion(getpid(), name, sizeof name);
  listener = listen_on_name(name);
  command = syscall(SYS_pidfd_open, getpid(), 0);
  pid_t between = listener < 0 || command < 0 ? -1 : clone(fork_and_leave, stack + sizeof stack, CLONE_VM | CLONE_VFORK, argv);
  if (between > 0) waitpid(between, NULL, __WALL);
  close(listener);
  close(command);
}
