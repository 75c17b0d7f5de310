// Runs a program on the machine itself, from inside a view. Root goes there. For another user a companion starts the
// program, and this process stands in for it: it passes signals on, and stops and ends as the program does.
#include <dirent.h>
#include <poll.h>
#include <sys/resource.h>
#include <sys/wait.h>

#include "companion.h"

// Returns 0 if it has none that can be seen.
static pid_t parent_of(pid_t process) {
  char path[32], text[512] = "";
  pid_t parent = 0;
  snprintf(path, sizeof path, "/proc/%d/stat", process);
  int fd = open(path, O_RDONLY | O_CLOEXEC);
  // The name before the parenthesis may hold anything.
  if (fd >= 0 && read(fd, text, sizeof text - 1) > 0) sscanf(strrchr(text, ')') ?: "", ") %*c %d", &parent);
  close(fd);
  return parent;
}

static int connect_to_companion_of(pid_t command) {
  char name[sizeof(struct sockaddr_un)];
  name_companion(command, name, sizeof name);
  return connect_to_own(name, &(struct ucred){0});
}

// It is found by the command's process id, so a program that has lost its variables and descriptors still finds it.
static int find_companion(void) {
  int socket = -1;
  for (pid_t each = getpid(); each > 0 && socket < 0; each = parent_of(each)) socket = connect_to_companion_of(each);
  // A job whose parent has ended still has these.
  if (socket < 0) socket = connect_to_companion_of(getpgrp());
  if (socket < 0) socket = connect_to_companion_of(getsid(0));
  return socket < 0 || fcntl(socket, F_SETFL, 0) == 0 ? socket : close_keeping_errno(socket);
}

// Those that a program would inherit. The list ends with -1.
static int *list_descriptors(int *count) {
  int *numbers = malloc(sizeof *numbers);
  DIR *folder = opendir("/proc/self/fd");
  for (struct dirent *entry; numbers && folder && (entry = readdir(folder));) {
    if (*entry->d_name == '.' || fcntl(atoi(entry->d_name), F_GETFD) != 0) continue;
    numbers[(*count)++] = atoi(entry->d_name);
    numbers = realloc(numbers, (*count + 1) * sizeof *numbers);
  }
  if (!numbers || !folder) fail("list", "the open files");
  closedir(folder);
  numbers[*count] = -1;
  return numbers;
}

static int count_words(char **words) {
  int count = 0;
  while (words[count]) count++;
  return count;
}

static void add_words(FILE *out, char **words) {
  for (; *words; words++) fwrite(*words, 1, strlen(*words) + 1, out);
}

static int send_request(int socket, struct request *request, const char *path, char **argv, const char *cwd) {
  request->argument_count = count_words(argv);
  request->variable_count = count_words(environ);
  request->umask = umask(0);
  umask(request->umask);
  struct sigaction action;
  for (int number = 1; number < NSIG; number++)
    if (sigaction(number, NULL, &action) == 0 && action.sa_handler == SIG_IGN) sigaddset(&request->ignored, number);
  struct message message = {0};
  FILE *out = open_memstream(&message.bytes, &message.length);
  if (!out) fail("describe", "the call");
  fwrite(request, sizeof *request, 1, out);
  add_words(out, (char *[]){(char *)path, (char *)cwd, NULL});
  add_words(out, argv);
  add_words(out, environ);
  if (fclose(out) != 0) fail("describe", "the call");
  return send_message(socket, message);
}

static int send_descriptors(int socket, int *numbers) {
  for (; *numbers >= 0; numbers++)
    if (send_message(socket, (struct message){.bytes = (char *)numbers, .length = sizeof *numbers, .fds = {*numbers}, .fd_count = 1}) < 0) return -1;
  return 0;
}

// Lets a blocked signal do to this process what it does by default.
static void suffer(int number) {
  sigset_t only;
  sigemptyset(&only);
  sigaddset(&only, number);
  signal(number, SIG_DFL);
  raise(number);
  sigprocmask(SIG_UNBLOCK, &only, NULL);
  sigprocmask(SIG_BLOCK, &only, NULL);
}

static _Noreturn void end_like(int status) {
  // The program has dumped its own core, if any.
  setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
  if (WIFSIGNALED(status)) suffer(WTERMSIG(status));
  _exit(WIFEXITED(status) ? WEXITSTATUS(status) : 128 + WTERMSIG(status));
}

static _Noreturn void stand_in(int socket, const sigset_t *all, pid_t watcher, bool shares_group) {
  int signals = signalfd(-1, all, SFD_CLOEXEC);
  for (;;) {
    struct pollfd watched[] = {{.fd = socket, .events = POLLIN}, {.fd = signals, .events = POLLIN}};
    struct signalfd_siginfo got;
    int status = SIGKILL;
    if (poll(watched, 2, -1) < 0) continue;
    if (watched[0].revents) receive_number(socket, &status), end_like(status);
    if (read(signals, &got, sizeof got) < 0) continue;
    // A terminal signals the whole group, so the program has that signal already. At a hang-up, it signals only the leader.
    bool has_it = shares_group && got.ssi_code == SI_KERNEL && got.ssi_signo != SIGALRM && !(got.ssi_signo == SIGHUP && getsid(0) == getpid());
    if ((pid_t)got.ssi_pid == watcher && got.ssi_signo != SIGCONT) suffer(got.ssi_signo);
    else if ((pid_t)got.ssi_pid != watcher && !has_it) send_number(socket, got.ssi_signo);
  }
}

// Returns if the companion refuses.
static void ask_companion(int socket, const char *path, char **argv, const char *cwd) {
  struct request request = {0};
  sigset_t all;
  int watcher = 0, shares_group = 0;
  int *descriptors = list_descriptors(&request.descriptor_count);
  sigfillset(&all);
  sigprocmask(SIG_SETMASK, &all, &request.blocked);
  if (send_request(socket, &request, path, argv, cwd) == 0 && send_descriptors(socket, descriptors) == 0 && receive_number(socket, &watcher) == 0 &&
      receive_number(socket, &shares_group) == 0) {
    // Whoever reads a pipe must see its end when the program closes it.
    while (*descriptors >= 0) close(*descriptors++);
    stand_in(socket, &all, watcher, shares_group);
  }
  sigprocmask(SIG_SETMASK, &request.blocked, NULL);
}

// A copy of the host's mounts would do for most programs, but what they mount there would reach nobody.
static int join_ancestor_outside(void) {
  char path[48];
  struct stat host, theirs;
  if (stat(HOST, &host) < 0) return -1;
  for (pid_t each = getppid(); each > 0; each = parent_of(each)) {
    snprintf(path, sizeof path, "/proc/%d/root", each);
    if (stat(path, &theirs) < 0 || theirs.st_dev != host.st_dev || theirs.st_ino != host.st_ino) continue;
    int root = open(path, O_PATH | O_CLOEXEC);
    snprintf(path, sizeof path, "/proc/%d/ns/mnt", each);
    if (setns(open(path, O_RDONLY | O_CLOEXEC), CLONE_NEWNS) < 0) return -1;
    if (fchdir(root) < 0 || chroot(".") < 0) fail("enter", "the host's root");
    return 0;
  }
  return -1;
}

// The socket's peer is the command, which made it. The companion is in the session that the command began in.
static bool would_lose_terminal(int socket) {
  struct ucred command;
  int terminal = open("/dev/tty", O_RDONLY | O_NONBLOCK | O_CLOEXEC);
  close(terminal);
  return terminal >= 0 && (peer_of(socket, &command) < 0 || getsid(command.pid) != getsid(0));
}

void run_outside(const char *path, char **argv, const char *cwd, bool needs_terminal) {
  int socket = find_companion();
  if (socket >= 0 && !(needs_terminal && would_lose_terminal(socket))) ask_companion(socket, path, argv, cwd);
  if (socket >= 0) close(socket);
  if (socket >= 0 || geteuid() != 0) return;
  if (join_ancestor_outside() < 0) leave_view(cwd);
  enter_folder_outside(cwd);
  execv(path, argv);
  cannot_run(path, strerror(errno));
}
