//! The proxy-wasm filter that holds a gateway to its slice of each budget.
