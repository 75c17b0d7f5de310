// The steps that exec.c has for follow.c. sandbox/steps.ts says what each does.
#pragma once
#include "../native/steps.h"
#include "front.h"

// The call that the steps are taken for.
extern struct call *call;

// A plan that was given up may have left some.
void forget_own_words(void);

int if_unset_step(char **arguments);
int if_word_step(char **arguments);
int if_command_step(char **arguments);
int if_direct_step(char **arguments);
int if_forbidden_step(char **arguments);
int word_step(char **arguments);
int shift_step(char **arguments);
int add_word_step(char **arguments);
int replace_word_step(char **arguments);
int exec_step(char **arguments);
int exec_shim_step(char **arguments);
int exec_command_step(char **arguments);
int exec_again_step(char **arguments);
int exec_below_step(char **arguments);
int exec_in_step(char **arguments);
int exec_file_step(char **arguments);
int exec_outside_step(char **arguments);
int refuse_step(char **arguments);
