# One Envoy that holds an origin at 127.0.0.1:8080 to a budget, alone. After `make build`:
#
#   envoy --config-path envoy-config/single-proxy.yaml
#   for _ in $(seq 20); do curl -si -H 'Host: shop.example.com' 127.0.0.1:10000 | head -1; done

admin:
  address:
    socket_address: {address: 127.0.0.1, port_value: 9901}

# These turn the filter's metric names into Prometheus labels, at /stats/prometheus.
stats_config:
  stats_tags:
    - {tag_name: budget, regex: '^wasmcustom\.tidegate\.\w+\.(?:high|best-effort)(\.(.+))$'}
    - {tag_name: class, regex: '^wasmcustom\.tidegate\.\w+(\.(high|best-effort))\.'}
    - {tag_name: fleet, regex: '^wasmcustom\.tidegate\.gossip_\w+(\.(.+))$'}
    - {tag_name: plugin, regex: '^wasmcustom\.tidegate\.plugin_\w+(\.(.+))$'}
    - {tag_name: quota, regex: '^wasmcustom\.tidegate\.quota_\w+(\.(.+))$'}
    - {tag_name: tidegate, regex: '^server\.()(concurrency)$'}

static_resources:
  listeners:
    - name: ingress
      address:
        socket_address: {address: 127.0.0.1, port_value: 10000}
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: ingress
                use_remote_address: true
                http_filters:
                  - name: tidegate
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        # Listeners that use one name share its budgets.
                        name: tidegate
                        # Should the module ever fail, requests pass.
                        failure_policy: FAIL_OPEN
                        vm_config:
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local: {filename: dist/tidegate.wasm}
                        # The config, as JSON. A domain that no budget names passes untouched.
                        # All requests are one class; multi-region.yaml shows how to have two.
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          value: |
                            {
                              "budgets": [
                                {"name": "shop", "domains": ["shop.example.com"], "rpm": 60}
                              ]
                            }
                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                route_config:
                  ignore_port_in_host_matching: true
                  virtual_hosts:
                    - name: origin
                      # Only the budgets' domains. Under any other, a client would not be limited.
                      domains: [shop.example.com]
                      routes:
                        - match: {prefix: /}
                          route: {cluster: origin, timeout: 0s} # a response may stream for long

  clusters:
    - name: origin
      load_assignment:
        cluster_name: origin
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 8080}
