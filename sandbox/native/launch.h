#pragma once
#include "namespaces.h"

// Where every mode of `launch` has its socket.
enum { SOCKET = 3 };

_Noreturn void fail(const char *action, const char *object);
void send_words(const char *words, const int *fds, int count);
int open_own_namespace(const char *kind);
int build_namespace(void);

// For move_mount.
enum { FROM_DESCRIPTOR = 4 };
