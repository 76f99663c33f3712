# One of the Envoys that share a budget across two regions. Every proxy of every region runs this
# same file, and each region runs one endpoint. After `make build`, in eu-west:
#
#   export TIDEGATE_KEY=...   # the same everywhere; make it once with `openssl rand -hex 32`
#   export TIDEGATE_REGION=eu-west
#   dist/tidegate-gossip --listen 127.0.0.1:7946 --peer us-east=https://gossip.us-east.example.com &
#   envoy --config-path envoy-config/multi-region.yaml --service-node "$(hostname)"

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
                # The filter leaves its decision on refused requests, for the access log.
                access_log:
                  - name: refusals
                    filter:
                      status_code_filter:
                        comparison:
                          op: EQ
                          value: {default_value: 429, runtime_key: tidegate.logged_status}
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        json_format:
                          time: "%START_TIME%"
                          budget: "%FILTER_STATE(wasm.tidegate.budget:PLAIN)%"
                          class: "%FILTER_STATE(wasm.tidegate.class:PLAIN)%"
                          decision: "%FILTER_STATE(wasm.tidegate.decision:PLAIN)%"
                http_filters:
                  # A client must not choose its own class, so its header goes first of all.
                  - name: forget_class
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                      mutations:
                        request_mutations:
                          - remove: x-traffic-class
                  # Your classifier goes here: ext_authz, jwt_authn or any other filter that sets
                  # `x-traffic-class: high`. Without one, every request is best-effort.
                  - name: tidegate
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.wasm.v3.Wasm
                      config:
                        name: tidegate
                        failure_policy: FAIL_OPEN
                        vm_config:
                          # Up to Envoy 1.37, filters with one id get the first one's variables.
                          vm_id: tidegate.default
                          runtime: envoy.wasm.runtime.v8
                          code:
                            local: {filename: dist/tidegate.wasm}
                          # The module sees only the variables that are listed here.
                          environment_variables:
                            host_env_keys: [TIDEGATE_KEY, TIDEGATE_REGION, POD_NAME]
                        # Until a proxy has reached its endpoint, it takes the region's stake
                        # divided by `expected_proxies`.
                        configuration:
                          "@type": type.googleapis.com/google.protobuf.StringValue
                          value: |
                            {
                              "regions": ["eu-west", "us-east"],
                              "gossip": {"cluster": "tidegate_gossip", "expected_proxies": 2},
                              "class": {"trusted": true},
                              "budgets": [
                                {"name": "shop", "domains": ["shop.example.com"], "rpm": 1200}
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
    # This region's endpoint. No request waits for it, and proxies never call another region's.
    - name: tidegate_gossip
      connect_timeout: 1s
      load_assignment:
        cluster_name: tidegate_gossip
        endpoints:
          - lb_endpoints:
              - endpoint:
                  address:
                    socket_address: {address: 127.0.0.1, port_value: 7946}
