# Every target fetches or builds what it needs, into ~/.cache/tidegate.

# The oldest Envoy that a supported Istio ships. scripts/envoy.sh names the newest.
OLDEST_ENVOY := 1.36.4
TARGET_DIR := $(or $(CARGO_TARGET_DIR),target)

export ENVOY

# Tests under Envoy measure what it admits, so nothing may compete with them.
.NOTPARALLEL:
.PHONY: help build demo test test-workspace test-vectors test-oldest-envoy lint clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / { printf "  make %-18s %s\n", $$1, $$2 }' $(MAKEFILE_LIST)
	@echo
	@echo "  ENVOY=/path/to/envoy    Use your own Envoy in place of the fetched ones"

build: ## Build dist/tidegate.wasm, dist/tidegate and dist/tidegate-gossip
	@scripts/tools.sh cc
	@mkdir -p dist
	module=$$(scripts/module.sh) && install -m 644 "$$module" dist/tidegate.wasm
	cargo build --locked --release -p tidegate -p tidegate-gossip --bins
	install $(TARGET_DIR)/release/tidegate $(TARGET_DIR)/release/tidegate-gossip dist

demo: build ## Run five regions of real Envoys through an attack; options go in DEMO_ARGS
	envoy=$$(scripts/envoy.sh) && ENVOY=$$envoy TIDEGATE_WASM=dist/tidegate.wasm \
		TIDEGATE_GOSSIP=dist/tidegate-gossip exec dist/tidegate demo $(DEMO_ARGS)

test: test-workspace test-vectors $(if $(ENVOY),,test-oldest-envoy) ## Run the three below

test-workspace: ## Test every crate, and the module under wasmtime and the newest Envoy
	scripts/test-env.sh cargo test --locked --workspace --no-fail-fast

test-vectors: ## Test the allocator's vectors as wasm32
	@scripts/tools.sh cc node
	runner=$$(scripts/wasm-test-runner.sh) && CARGO_TARGET_WASM32_UNKNOWN_UNKNOWN_RUNNER=$$runner \
		scripts/wasm-cargo.sh test --locked -p tidegate-allocator --test vectors --target wasm32-unknown-unknown

test-oldest-envoy: ## Test the module under the oldest supported Envoy
	ENVOY_VERSION=$(OLDEST_ENVOY) scripts/test-env.sh cargo test --locked --workspace --test envoy

lint: ## Check the format and lints of the Rust, shell, Python and JavaScript
	scripts/lint.sh

clean: ## Remove what was built; the cache stays
	cargo clean
	rm -rf dist
