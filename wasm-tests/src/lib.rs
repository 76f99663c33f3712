//! Tests of the built module, under wasmtime and under real Envoy.
