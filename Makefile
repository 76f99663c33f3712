# Every target fetches or builds what it needs, into ~/.cache/tidegate.

# The oldest Envoy that a supported Istio ships. scripts/envoy.sh names the newest.
OLDEST_ENVOY := 1.36.4
TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)
VERSION := $(shell sed -n 's/^version = "\(.*\)"$$/\1/p' Cargo.toml)
PREFIX ?= /usr/local
# Not every shell expands the tilde in PREFIX=~/.local.
INSTALL_DIR = $(DESTDIR)$(patsubst ~/%,$(HOME)/%,$(PREFIX))

export ENVOY

# Each target uses every core already, and a benchmark must have them to itself.
.NOTPARALLEL:
.PHONY: help build demo test test-workspace test-vectors test-oldest-envoy lint clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-18s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
	@echo
	@echo "  ENVOY=/path/to/envoy    Use your own Envoy in place of the fetched ones"

build: ## Build the two modules, tidegate and tidegate-gossip in dist/
	@scripts/tools.sh cc
	@mkdir -p dist
	module=$$(scripts/module.sh) && install -m 644 "$$module" dist/tidegate.wasm && \
		install -m 644 "$${module%.wasm}-body.wasm" dist/tidegate-body.wasm
	cargo build --locked --release -p tidegate -p tidegate-gossip --bins
	install $(TARGET_DIR)/release/tidegate $(TARGET_DIR)/release/tidegate-gossip dist

demo: build ## Run five regions of real Envoys through an attack; options go in DEMO_ARGS
	envoy=$$(scripts/envoy.sh) && ENVOY=$$envoy TIDEGATE_WASM=dist/tidegate.wasm \
		TIDEGATE_GOSSIP=dist/tidegate-gossip exec dist/tidegate demo $(DEMO_ARGS)

test: test-workspace test-vectors $(if $(ENVOY),,test-oldest-envoy) ## Run the three below

test-workspace: ## Test every crate, and the module under wasmtime and the newest Envoy
	scripts/test-env.sh scripts/test-workspace.sh

test-vectors: ## Test the allocator's vectors as wasm32
	@scripts/tools.sh cc node
	runner=$$(scripts/wasm-test-runner.sh) && CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_RUNNER=$$runner \
		scripts/wasm-cargo.sh test --locked -p tidegate-allocator --test vectors --target wasm32-unknown-unknown

# What could differ between versions of Envoy: hostcalls, callouts, held requests and config updates.
ON_OLDEST_ENVOY := requests:: follow:: tokens:: discovery:: plugins:: traps:: monitoring::the_alerts_and deploy::istio \
	deploy::protocols deploy::the_ $(addprefix fleet::,callouts clumps edits::a_rollback \
	edits::a_listener edits::the_gauges keys quotas::a_client standby stops::a_proxy waits)

test-oldest-envoy: ## Test the module under the oldest supported Envoy
	ENVOY_VERSION=$(OLDEST_ENVOY) scripts/test-env.sh cargo test --locked --workspace --test envoy -- \
		--test-threads 8 $(ON_OLDEST_ENVOY)

.PHONY: test-quick test-compat test-istio test-istio-guide

test-quick: ## Test the logic natively, with no Envoy, module or sockets
	cargo test --locked -p tidegate-allocator -p tidegate-protocol -p tidegate-filter -p tidegate-gossip \
		--lib --test properties --test vectors --test account --test config --test wire --test worker --test endpoint

test-compat: ## Test against the last release: the configs in its docs, and a fleet of old and new
	scripts/test-compat.sh

test-istio: image ## Test on two real Kubernetes and Istio control planes; needs Go, micromamba, and root or sudo
	scripts/test-istio.sh

test-istio-guide: image ## Only follow the Istio guide to a limited flood, and make the mistakes that it lists
	scripts/test-istio.sh -m guide

.PHONY: soak
SEEDS ?= 10000
FIRST_SEED ?= 0

soak: ## Run SEEDS (10,000) random stories of faults through the fleet simulation, from FIRST_SEED
	@scripts/tools.sh cc
	cargo run --locked --release -p tidegate-simulator --example soak -- $(FIRST_SEED) $(SEEDS)

lint: ## Check the format and lints of the Rust, shell, Python and JavaScript
	scripts/lint.sh

.PHONY: image package install test-release

image: ## Build the two modules' images and the endpoint's in dist/, with no Docker
	@scripts/tools.sh cc python3
	@mkdir -p dist
	module=$$(scripts/module.sh) && python3 scripts/image.py filter "$$module" $(VERSION) dist/tidegate-image.tar && \
		python3 scripts/image.py filter "$${module%.wasm}-body.wasm" $(VERSION) dist/tidegate-body-image.tar
	endpoint=$$(scripts/static-endpoint.sh) && python3 scripts/image.py gossip "$$endpoint" $(VERSION) dist/tidegate-gossip-image.tar

package: build ## Build a release archive in dist/
	@scripts/package.sh $(VERSION)

# Under sudo, cargo is seldom on PATH and would leave root's files in target/.
install: $(if $(SUDO_USER),,build) ## Install under PREFIX (/usr/local); before sudo, run `make build`
	install -d "$(INSTALL_DIR)/bin" "$(INSTALL_DIR)/share/tidegate"
	install dist/tidegate dist/tidegate-gossip "$(INSTALL_DIR)/bin"
	install -m 644 dist/tidegate.wasm dist/tidegate-body.wasm "$(INSTALL_DIR)/share/tidegate"

test-release: package image ## Try the archive, the images and both ways to install; slow
	scripts/test-release.sh $(VERSION)

.PHONY: bench bench-instructions bench-streams bench-fleet bench-istio

# $(call bench,TOOL,SUBCOMMAND)
define bench
@scripts/tools.sh cc $(1) >&2
@cargo build --locked --release -p tidegate-bench -p tidegate-gossip --bins
@envoy=$$(scripts/envoy.sh) && module=$$(scripts/module.sh) && floors=$$(scripts/module.sh tidegate-floors) && \
	ENVOY=$$envoy TIDEGATE_WASM=$$module TIDEGATE_GOSSIP=$(TARGET_DIR)/release/tidegate-gossip \
	exec $(TARGET_DIR)/release/tidegate-bench $(2) --floors "$$floors" $(BENCH_ARGS)
endef

bench: ## Compare a request's CPU time with other filters' under Envoy; options go in BENCH_ARGS
	$(call bench,h2load)

bench-instructions: ## Count a request's instructions under Envoy; options go in BENCH_ARGS
	$(call bench,valgrind,instructions)

bench-streams: ## The same for a streamed response, with each module
	$(call bench,valgrind,streams)

bench-fleet: ## Hold real Envoys' shares and times to their targets; scenes go in BENCH_ARGS
	released=$$(scripts/released.sh) && TIDEGATE_RELEASED=$$released \
		scripts/test-env.sh cargo bench --locked --workspace --profile dev --bench fleet -- $(BENCH_ARGS)

bench-istio: image ## The same on Istio, through floods and operations
	scripts/test-istio.sh -m figures --targets

.PHONY: fuzz

fuzz: ## Fuzz the readers of configs, requests and messages, for FUZZ_SECONDS (60) a target
	fuzz/run.sh

clean: ## Remove what was built; the cache stays
	cargo clean
	rm -rf dist
