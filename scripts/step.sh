#!/bin/sh
# step.sh LABEL COMMAND...: prints one line for a step of the build, and the command's output only if it fails.
echo "$1" >&2
shift
output=$("$@" 2>&1) && exit
status=$?
printf '%s\n' "$output" >&2
exit $status
