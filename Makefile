# Each target sets up what it needs. `make deps` asks for sudo only if a Debian package is missing.
RUN_PACKAGES = build-essential python3 libsquashfs-dev liblzma-dev libbz2-dev zlib1g-dev bubblewrap fuse3
BOOT_PACKAGES = cryptsetup-bin e2fsprogs fdisk mtools openssl ovmf qemu-system-x86
CHECK_PACKAGES = attr b3sum bzip2 git gnupg gpgv libcap2-bin minisign openssl squashfs-tools xz-utils zstd
TEST_PACKAGES = $(BOOT_PACKAGES) $(CHECK_PACKAGES) bash-completion bindfs busybox-static ca-certificates chromium console-data cpio curl desktop-file-utils direnv exfat-fuse exfatprogs fish fontconfig fonts-dejavu-core gdb golang-go groff-base kbd libfuse2 man-db openssh-client procps redis-server rsync skopeo strace systemd xml-core zip zsh
BENCH_PACKAGES = $(BOOT_PACKAGES) cpio cryptsetup-bin curl direnv dracut-core hyperfine iproute2 mmdebstrap nginx-light nix-bin openssh-client pacman-package-manager squashfs-tools time zstd

BIN = node_modules/.bin
# The native compiler is several times as fast. The package `typescript` stays for tools that use it as a library.
TSC = node_modules/typescript-native/bin/tsc
STEP = sh scripts/step.sh
FOLDERS = base systemd squashfs store mirror fuse sandbox triggers hermetic debian builder system initrd machine pack library cmd
SOURCES = $(shell find $(FOLDERS) -name '*.ts' -o -name '*.json' -o -name '*.css') scripts/bundle.ts scripts/code-cache.ts scripts/debian-defaults.ts scripts/licences.ts scripts/modules.ts package.json
NATIVE = $(wildcard */native/*.[ch] sandbox/front/*.[ch] initrd/init/*.[ch]) binding.gyp scripts/pinned.txt
# Which addon of SQLite a Node can load depends on its version.
SQLITE := build/Release/.sqlite-$(shell node --version 2>/dev/null)

.PHONY: build deps test-deps demo qemu test test-full lint typecheck bench openapi golden schemas pin-release wrappers clean

build: dist/modules.pack build/Release/launch $(SQLITE)

deps:
	@sh scripts/deps.sh $(RUN_PACKAGES)
	@node -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(a * 100 + b < 2018 ? 1 : 0)' && \
	  command -v npm >/dev/null || { echo 'error: ropkg needs Node 20.18 or later, with npm, in PATH' >&2; exit 1; }

test-deps: deps
	@sh scripts/deps.sh $(TEST_PACKAGES)

node_modules/.installed: package-lock.json | deps
	@$(STEP) 'Installing npm packages' npm ci --ignore-scripts
	@touch $@

build/Release/launch: $(NATIVE) node_modules/.installed
	@$(STEP) 'Compiling the native parts' npm exec --no --call 'node-gyp --loglevel=warn configure build --jobs=max'
	@node -p process.execPath >build/Release/node-command
	@touch $@

$(SQLITE): scripts/sqlite.ts base/sqlite-addons.ts node_modules/.installed | build/Release/launch
	@$(BIN)/tsx scripts/sqlite.ts
	@touch $@

dist/modules.pack: $(SOURCES) node_modules/.installed
	@$(STEP) 'Bundling the TypeScript' $(BIN)/tsx scripts/bundle.ts

HOST_ARCH = $(shell node -p '({ x64: "amd64" })[process.arch] ?? process.arch')
ARCH = $(HOST_ARCH)
CROSS_amd64 = g++-x86-64-linux-gnu libc6-dev-amd64-cross
CROSS_arm64 = g++-aarch64-linux-gnu libc6-dev-arm64-cross
CROSS_PACKAGES = $(CROSS_$(filter-out $(HOST_ARCH),amd64 arm64))
# npm's exec puts node-gyp into PATH.
PORTABLE = npm exec --no -- tsx scripts/portable/main.ts

.PHONY: portable npm npm-files
portable: build
	@sh scripts/deps.sh debian-archive-keyring xz-utils $(if $(filter $(HOST_ARCH),$(ARCH)),,$(CROSS_PACKAGES))
	@$(PORTABLE) archive $(ARCH)

# A tarball for both architectures. `npm pack` alone makes one for this machine's.
npm: build
	@sh scripts/deps.sh debian-archive-keyring $(CROSS_PACKAGES)
	@file=$$(ROPKG_ARCHES='amd64 arm64' npm pack --silent --pack-destination build) && echo "build/$$file"

npm-files: build
	@rm -rf build/x64 build/arm64
	@for arch in $(or $(ROPKG_ARCHES),$(HOST_ARCH)); do $(PORTABLE) npm $$arch || exit; done

demo: build
	@sh scripts/demo.sh

qemu: build
	@sh scripts/deps.sh $(BOOT_PACKAGES)
	@sh scripts/qemu.sh

# A test's folder says what it needs; docs/contributing.md describes them.
checks = $(patsubst test/%.test.ts,check/%,$(sort $(wildcard test/$(1)/*.test.ts)))
EACH = --no-print-directory --keep-going --output-sync

.PHONY: check
check: build
	@sh scripts/deps.sh $(CHECK_PACKAGES)
	@$(MAKE) $(EACH) --jobs=$$(($$(nproc) + 1)) typecheck lint $(call checks,quick)

# One file. tap's runner and loaders would cost more than many of these files do, so Node runs it directly.
check/%: test/%.test.ts
	@start=$$(date +%s); \
	  if output=$$(TAP_TIMEOUT=1800 TAP_FAIL_SKIP=1 env -u MAKEFLAGS -u MAKELEVEL node --require tsx/cjs $< 2>&1 </dev/null); \
	  then echo "ok $< ($$(($$(date +%s) - start)) s)"; \
	  else echo 'FAILED $<'; printf '%s\n' "$$output" | grep -v '^ *ok '; exit 1; fi

# One file for each core. The longest start first, so that none is left to run alone at the end.
test: test-deps build
	@echo 'Running the tests'
	@$(MAKE) $(EACH) --jobs=$$(nproc) $(call checks,online) $(call checks,offline) $(call checks,quick)

FULL_PACKAGES = btrfs-progs dosfstools f2fs-tools udev xfsprogs mmdebstrap systemd-container qemu-efi-aarch64 qemu-system-arm qemu-user-static qemu-utils

.PHONY: full-deps test-turn
full-deps: test-deps
	@sh scripts/deps.sh $(FULL_PACKAGES) $(CROSS_PACKAGES)

# The files of test/full whose turn it is at this commit.
test-turn: full-deps build
	@files=$$($(BIN)/tsx scripts/full-turn.ts) && echo "Running" $$files && $(BIN)/tap --jobs=1 --timeout=1800 $$files

# No file that `test-turn` may choose needs these.
test-full: test full-deps
	@sh scripts/deps.sh clangd golang-github-coreos-bbolt-dev
	$(BIN)/tap --jobs=1 --timeout=7200 test/full/*.test.ts

lint: node_modules/.installed
	$(BIN)/biome ci --error-on-warnings .
	$(BIN)/depcruise $(FOLDERS) bench scripts
	$(BIN)/knip --no-progress --no-config-hints

typecheck: node_modules/.installed
	$(TSC)
	$(TSC) --project mirror/web/browser

# SUITES="install reads" runs only those. AGAINST=COMMIT measures that commit too, and COMMIT=COMMIT one in place of the checkout.
bench: build
	@sh scripts/deps.sh $(BENCH_PACKAGES)
	$(BIN)/tsx bench/main.ts $(SUITES)

# After an addition to the API. It first runs the test that fails on a breaking change.
openapi: build
	$(BIN)/tap --grep='/breaks no client/' --no-fail-skip test/offline/api.test.ts
	$(BIN)/tsx scripts/openapi.ts >docs/openapi.json

# After a counter was raised, or the golden inputs changed. It refuses other bytes under a recorded name.
golden: build
	@$(BIN)/tsx test/support/golden/renew.ts

# After a change to the keys of ropkg.toml or of recipes.
schemas: node_modules/.installed
	$(BIN)/tsx scripts/schemas/main.ts

# After a release: COMMIT writes the fixtures that every later version must open.
pin-release: build
	@sh scripts/pin-release.sh $(COMMIT)

# Only after a change to wrapper.c: new bytes rename every package.
wrappers: node_modules/.installed
	@sh scripts/deps.sh clang lld linux-libc-dev-amd64-cross linux-libc-dev-arm64-cross
	$(BIN)/tsx scripts/wrappers.ts >pinned.tmp && mv pinned.tmp hermetic/wrapper/pinned.json

clean:
	rm -rf build dist .cache .tap
