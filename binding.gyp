{
  "variables": {"sanitize%": 0, "checked": "<!(sh scripts/check-system.sh)", "zstd": "<!(sh scripts/fetch-pinned.sh zstd)/deps/zstd/lib",
                "blake3": "<!(sh scripts/fetch-pinned.sh blake3)/c"},
  "target_defaults": {
    "cflags": ["-std=gnu11", "-O2", "-Wall", "-Wextra", "-Werror"],
    "defines": ["_GNU_SOURCE", "NAPI_VERSION=8"],
    "conditions": [
      ["sanitize==1", {
        "cflags": ["-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
        "ldflags": ["-fsanitize=address,undefined"]
      }]
    ]
  },
  "targets": [
    {
      "target_name": "system",
      "sources": ["base/native/module.c", "base/native/files.c", "base/native/hash.c", "base/native/memory.c", "base/native/process.c", "base/native/sockets.c"],
      "dependencies": ["blake3"],
      "include_dirs": ["<(blake3)"]
    },
    {
      # It picks the widest vector instructions of the processor that it runs on.
      "target_name": "blake3",
      "type": "static_library",
      "sources": ["<(blake3)/blake3.c", "<(blake3)/blake3_dispatch.c", "<(blake3)/blake3_portable.c"],
      "cflags": ["-fvisibility=hidden", "-fno-sanitize=all"],
      "cflags!": ["-Werror", "-g", "-fsanitize=address,undefined"],
      "conditions": [
        ["target_arch=='x64'", {"sources": ["<!@(ls <(blake3)/*_x86-64_unix.S)"]}],
        ["target_arch=='arm64'", {"sources": ["<(blake3)/blake3_neon.c"]}]
      ]
    },
    {
      "target_name": "squashfs",
      "sources": ["<!@(ls squashfs/native/*.c)"],
      "dependencies": ["zstd"],
      "include_dirs": ["<(zstd)"],
      # A shared zlib's symbols would be bound to Node's own.
      "libraries": ["-lsquashfs", "-llzma", "-lbz2", "-l:libz.a", "-ldl"],
      "ldflags": ["-Wl,--exclude-libs,libz.a"]
    },
    {
      "target_name": "contents",
      "sources": ["debian/native/contents.c"]
    },
    {
      # Its symbols are hidden, since Node and libsquashfs have a zstd of their own.
      "target_name": "zstd",
      "type": "static_library",
      "sources": ["<!@(ls <(zstd)/common/*.c <(zstd)/compress/*.c <(zstd)/decompress/*.[cS])"],
      "cflags": ["-fvisibility=hidden", "-fno-sanitize=all"],
      "cflags!": ["-Werror", "-g", "-fsanitize=address,undefined"],
      "defines": ["ZSTDLIB_VISIBLE=", "ZSTDERRORLIB_VISIBLE=", "ZSTD_TRACE=0"],
      "conditions": [["sanitize==1", {"cflags": ["-O0"]}]]
    },
    {
      "target_name": "init",
      "type": "executable",
      "sources": ["<!@(ls initrd/init/*.c)"],
      "dependencies": ["zstd"],
      "include_dirs": ["<(zstd)"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"]
    },
    {
      "target_name": "ropkg",
      "type": "executable",
      "sources": ["<!@(ls sandbox/front/*.c)"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"]
    },
    {
      # A shared object that needs nothing, since the kernel maps it beside a program.
      "target_name": "loader",
      "type": "executable",
      "sources": ["sandbox/native/loader.c"],
      "cflags": ["-fPIC", "-ffreestanding", "-fno-stack-protector", "-fno-sanitize=all"],
      "ldflags": ["-shared", "-nostdlib", "-s", "-Wl,--entry=_start,--no-undefined"],
      "ldflags!": ["-rdynamic", "-pthread", "-fsanitize=address,undefined"]
    },
    {
      "target_name": "launch",
      "type": "executable",
      "sources": ["sandbox/native/launch.c", "sandbox/native/build.c"],
      "ldflags": ["-static", "-s"],
      "ldflags!": ["-rdynamic"]
    }
  ]
}
