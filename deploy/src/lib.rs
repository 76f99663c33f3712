//! Turns one config into Envoy bootstraps and Istio resources.
