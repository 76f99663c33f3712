//! Real Envoys, endpoints, an origin and load, all on loopback.
