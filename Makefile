# Each target sets up what it needs. `make deps` asks for sudo only if a Debian package is missing.
RUN_PACKAGES = build-essential python3 libsquashfs-dev squashfs-tools-ng bubblewrap patchelf fuse3
BOOT_PACKAGES = cryptsetup-bin e2fsprogs fdisk mtools openssl ovmf qemu-system-x86
CHECK_PACKAGES = minisign openssl squashfs-tools
TEST_PACKAGES = $(BOOT_PACKAGES) $(CHECK_PACKAGES) attr bash-completion ca-certificates chromium console-data cpio curl desktop-file-utils direnv fish fontconfig fonts-dejavu-core gdb gnupg groff-base kbd libfuse2 man-db procps redis-server rsync skopeo strace systemd xz-utils zsh zstd
BENCH_PACKAGES = $(BOOT_PACKAGES) cpio cryptsetup-bin curl direnv dracut-core hyperfine mmdebstrap nginx-light nix-bin squashfuse pacman-package-manager squashfs-tools time zstd

BIN = node_modules/.bin
FOLDERS = base squashfs store mirror fuse sandbox builder system initrd disk library cmd
SOURCES = $(shell find $(FOLDERS) -name '*.ts' -o -name '*.json' -o -name '*.css') scripts/bundle.ts scripts/modules.ts package.json
NATIVE = $(wildcard */native/*.[ch] sandbox/front/*.[ch] initrd/init/*.[ch]) binding.gyp

.PHONY: build deps test-deps demo qemu test test-full lint typecheck bench openapi pin-release wrappers clean

build: dist/modules.pack build/Release/launch

deps:
	@sh scripts/deps.sh $(RUN_PACKAGES)
	@node -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(a * 100 + b < 2018 ? 1 : 0)' && \
	  command -v npm >/dev/null || { echo 'error: ropkg needs Node 20.18 or later, with npm, in PATH' >&2; exit 1; }

test-deps: deps
	@sh scripts/deps.sh $(TEST_PACKAGES)

# This compiles SQLite too, which takes a minute or two.
node_modules/.installed: package-lock.json | deps
	JOBS=max npm ci
	@touch $@

build/Release/launch: $(NATIVE) node_modules/.installed
	npm exec --no --call 'node-gyp --loglevel=warn configure build' >/dev/null
	@touch $@

dist/modules.pack: $(SOURCES) node_modules/.installed
	$(BIN)/tsx scripts/bundle.ts

demo: build
	@sh scripts/demo.sh

qemu: build
	@sh scripts/deps.sh $(BOOT_PACKAGES)
	@sh scripts/qemu.sh

# `make check` runs every file in test/ but these. The first need the network, a virtual machine or a browser.
ONLINE_TESTS = boot build concurrency daemon daily debian-cases end-to-end front import-elf lazy survival pack queue run run-store \
  search-archive views web
SLOW_TESTS = add api apt-checksums apt-preferences apt-releases completion delta distri faulty-mirrors fuzz gc hook \
  import-archive import-scripts initrd kills large-repository library locks mirror-copy mount mutation not-found operator \
  passwords profile properties repair search search-debian shell system trust when-in-doubt
QUICK_TESTS = $(filter-out $(ONLINE_TESTS) $(SLOW_TESTS),$(patsubst test/%.test.ts,%,$(wildcard test/*.test.ts)))

.PHONY: check
check: build
	@sh scripts/deps.sh $(CHECK_PACKAGES)
	@$(MAKE) --no-print-directory --keep-going --output-sync --jobs=$$(($$(nproc) + 1)) typecheck lint $(QUICK_TESTS:%=check/%)

# One file. tap's runner and loaders would cost more than many of these files do, so Node runs it directly.
check/%: test/%.test.ts
	@if output=$$(TAP_TIMEOUT=900 TAP_FAIL_SKIP=1 node --require tsx/cjs $< 2>&1); then echo 'ok $<'; \
	  else printf '%s\n' "$$output" | grep -v '^ *ok '; exit 1; fi

test: test-deps build
	$(BIN)/tap test/*.test.ts

test-full: test
	@sh scripts/deps.sh btrfs-progs xfsprogs
	$(BIN)/tap --jobs=1 --timeout=7200 test/full/*.test.ts

lint: node_modules/.installed
	$(BIN)/biome ci --error-on-warnings .

typecheck: node_modules/.installed
	$(BIN)/tsc --incremental --tsBuildInfoFile build/types.tsbuildinfo
	$(BIN)/tsc --project mirror/web/browser

# SUITES="install reads" runs only those.
bench: build
	@sh scripts/deps.sh $(BENCH_PACKAGES)
	$(BIN)/tsx bench/main.ts $(SUITES)

# After an addition to the API. It first runs the test that fails on a breaking change.
openapi: build
	$(BIN)/tap --grep='/breaks no client/' --no-fail-skip test/api.test.ts
	$(BIN)/tsx scripts/openapi.ts >docs/openapi.json

# After a release: COMMIT writes the fixtures that every later version must open.
pin-release: build
	@sh scripts/pin-release.sh $(COMMIT)

# Only after a change to wrapper.c: new bytes rename every package.
wrappers: node_modules/.installed
	@sh scripts/deps.sh clang lld linux-libc-dev-amd64-cross linux-libc-dev-arm64-cross
	$(BIN)/tsx scripts/wrappers.ts >pinned.tmp && mv pinned.tmp builder/hermetic/wrapper/pinned.json

clean:
	rm -rf build dist .cache .tap
