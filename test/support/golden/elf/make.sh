#!/bin/sh
# Made the amd64 programs and libraries in this folder. They are committed, because each compiler gives other bytes.
# To add one, run this and commit only the new file: other bytes in an old one rename the packages that hold it.
set -e
cd "$(dirname "$0")"

compile() {
  output=$1 source=$2
  shift 2
  echo "$source" | cc -x c - -x none -o "$output" -Os -s -nostdlib -fno-stack-protector -fno-asynchronous-unwind-tables \
    -Wl,-z,noseparate-code,-z,norelro,--build-id=none,--no-as-needed "$@"
  chmod 644 "$output"
}
library() { name=$1 source=$2; shift 2; compile "$name" "$source" -shared -fPIC -Wl,-soname,"$name" "$@"; }

CALL='static long call(long number, long a, long b, long c) {
  long result;
  __asm__ volatile("syscall" : "=a"(result) : "a"(number), "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
  return result;
}'
# A static program that writes one file and its folders, as a generator does.
writer() {
  compile "$1" "$CALL void _start(void) {
    static char path[] = \"$2\";
    for (char *end = path + 1; *end; end++)
      if (*end == '/') { *end = 0; call(83, (long)path, 0755, 0); *end = '/'; }
    long file = call(2, (long)path, 0101, 0644);
    call(60, call(1, file, (long)\"made\", 4) != 4, 0, 0);
  }" -static
}
GREET='int greet(void); void _start(void) { greet(); }'

compile static "$CALL void _start(void) { call(60, 0, 0, 0); }" -static
writer depmod /usr/lib/modules/1.0/modules.dep
writer python3 /out/usr/lib/python3/dist-packages/sample.pyc
writer config-update /usr/lib/x86_64-linux-gnu/graphviz/config6
library ld-linux-x86-64.so.2 'int loader;'
library libc.so.6 'int iconv_open(void) { return 0; } int dlopen(void) { return 0; }'
library libgreet.so.1 'int greet(void) { return 1; }' ./libc.so.6
library libplugins.so.1 'int dlopen(void); int load(void) { return dlopen(); }' ./libc.so.6
compile pie "$GREET" -pie -fPIE ./libgreet.so.1
compile fixed "$GREET" -no-pie ./libgreet.so.1
compile runpath "$GREET" ./libgreet.so.1 -Wl,--enable-new-dtags,-rpath,'$ORIGIN/../lib/private'
compile rpath "$GREET" ./libgreet.so.1 -Wl,--disable-new-dtags,-rpath,/usr/lib/private
compile other-loader "$GREET" ./libgreet.so.1 -Wl,--dynamic-linker,/lib/ld-other.so.1
compile iconv 'int iconv_open(void); void _start(void) { iconv_open(); }' ./libc.so.6
