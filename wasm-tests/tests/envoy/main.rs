//! The built module and the endpoint under real Envoy, as clients and operators see them.

mod stage;
