# Prometheus alert rules for Tidegate. They read each endpoint's /metrics and each proxy's
# /stats/prometheus. docs/troubleshooting.md has the causes and fixes.
#
#   promtool test rules alerts.test.yaml
groups:
  - name: tidegate-proxies
    rules:
      # The tag patterns put the label `tidegate` on each proxy that should run the filter.
      - alert: TidegateFilterNotRunning
        expr: envoy_server_concurrency{tidegate="concurrency"} unless on (instance) tidegate_plugin_state > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.pod $labels.instance }} runs no Tidegate filter, so its traffic is unlimited. Correct the image or mend its registry, then restart the pod; tidegate doctor names the cause.'
      # Envoy has one thread besides its workers. If all have trapped, the gauges stand still.
      - alert: TidegateFilterTrapped
        expr: |
          tidegate_plugin_state > 0 and (
            tidegate_plugin_threads <= on (instance) group_left () max by (instance) (envoy_server_concurrency)
              or irate(tidegate_plugin_beats[5m]) == 0
          )
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: 'The filter has stopped on some threads of {{ or $labels.pod $labels.instance }}, so their traffic is unlimited. Restart the pod; its log has the trap, or a failed pull.'
      # These match by prefix, because without the tag patterns the plugin or fleet is part of the name.
      - alert: TidegateConfigRefused
        expr: '{__name__=~"tidegate_plugin_state.*"} >= 2'
        labels: {severity: critical}
        annotations:
          summary: '{{ or $labels.pod $labels.instance }} has refused its config, and {{ if eq $value 2.0 }}runs the one before{{ else }}limits nothing{{ end }}. Correct the plugin; tidegate doctor names the field.'
      - alert: TidegateProxyNeverReachedEndpoint
        expr: '{__name__=~"tidegate_gossip_fallback.*"} == 2'
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.instance }} has never had a plan, so the fleet can go over its budgets.'
      - alert: TidegateProxyWithoutPlan
        expr: '{__name__=~"tidegate_gossip_fallback.*"} == 1'
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.instance }} gets no plans, and keeps to an even share of the stake.'
      # An endpoint cannot tell such a proxy from a stranger, so it is the proxy that reports it.
      - alert: TidegateMisconfigured
        expr: '{__name__=~"tidegate_gossip_http_error.*"} == 401'
        for: 2m
        labels: {severity: critical, kind: wrong-key}
        annotations:
          summary: '{{ or $labels.pod $labels.instance }} has another TIDEGATE_KEY than its endpoint, and keeps to its part of the stake.'
      - alert: TidegateMisconfigured
        expr: '{__name__=~"tidegate_gossip_http_error.*"} == 413 or {__name__=~"tidegate_gossip_http_error.*"} == 426'
        for: 2m
        labels: {severity: critical, kind: mismatch}
        annotations:
          summary: 'The endpoint of {{ or $labels.pod $labels.instance }} cannot read its calls; the proxy''s log says why.'
      - alert: TidegateHighClassRefused
        expr: |
          sum by (budget) (rate(tidegate_refused{class="high"}[5m]))
            > 0.01 * sum by (budget) (rate(tidegate_admitted{class="high"}[5m]))
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: 'Over 1% of the high class of {{ $labels.budget }} is being refused.'

  - name: tidegate-budgets
    rules:
      - alert: TidegateDemandOverBudget
        expr: |
          sum by (fleet, budget) (tidegate_endpoint_demand_rpm)
            / max by (fleet, budget) (tidegate_endpoint_budget_rpm) > 1
        for: 5m
        labels: {severity: info}
        annotations:
          summary: 'Demand for {{ $labels.budget }} is {{ $value | humanizePercentage }} of the budget.'
      - alert: TidegateBudgetLowered
        expr: |
          min by (fleet, budget) (tidegate_endpoint_in_force_rpm / tidegate_endpoint_budget_rpm) < 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.budget }} is at {{ $value | humanizePercentage }} of its rate, because its origin is slow or failing; tidegate status says which.'
      - alert: TidegateStakesOverBudget
        expr: |
          sum by (fleet, budget) (max by (fleet, region, budget) (tidegate_endpoint_stake_rpm))
            > 1.001 * max by (fleet, budget) (tidegate_endpoint_budget_rpm)
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: 'The stakes in {{ $labels.budget }} sum to more than the budget, because regions disagree on weights or one that runs is taken for dead.'

  - name: tidegate-endpoints
    rules:
      # Needs no job name, and ends by itself an hour after a region is retired.
      - alert: TidegateEndpointMissing
        expr: |
          max by (fleet, region) (max_over_time(tidegate_endpoint_info[1h]))
            unless max by (fleet, region) (tidegate_endpoint_info)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'The endpoint of {{ $labels.region }} cannot be scraped.'
      - alert: TidegateEndpointNotServing
        expr: max by (fleet, region) (tidegate_endpoint_state{state="serving"}) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: 'The endpoint of {{ $labels.region }} seals nothing.'
      - alert: TidegateEndpointAtLimit
        expr: |
          sum by (fleet, region, reason) (
            rate(tidegate_endpoint_refused_total{reason=~"connections|buffers|too-large"}[5m])
          ) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The endpoint of {{ $labels.region }} refuses calls at a limit: {{ $labels.reason }}.'
      # One alert for the silent region, not one from each that misses it.
      - alert: TidegateRegionSilent
        expr: count by (fleet, peer) (tidegate_endpoint_peer_heard == 0)
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.peer }} is not heard by {{ $value }} of its peers, so they trade no loans with it.'
      # One alert for the dead region. Its peers' parts sum to all of its stakes.
      - alert: TidegateFailover
        expr: sum by (fleet, peer) (max by (fleet, region, peer) (tidegate_endpoint_failover_ratio)) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.peer }} is taken for dead, and others use {{ $value | humanizePercentage }} of its stakes; if it still serves, the fleet can go over.'
      # A rolling update runs a few more for a while.
      - alert: TidegateMoreProxiesThanExpected
        expr: max by (fleet, region) (tidegate_endpoint_notices{kind="unexpected-proxies"}) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.region }} runs more proxies than gossip.expected_proxies; raise it.'
      # A plugin that is replaced by one of another kind drains for a while.
      - alert: TidegateChargedTwice
        expr: max by (fleet, region) (tidegate_endpoint_notices{kind="two-plugins"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: 'A proxy in {{ $labels.region }} runs two plugins with one budget, so requests may be charged twice; delete one.'
      - alert: TidegateNoStandby
        expr: max by (fleet, region) (tidegate_endpoint_notices{kind="no-standby"}) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: 'The endpoint of {{ $labels.region }} has no standby that answers.'
      - alert: TidegateForgettingClients
        expr: sum by (fleet, region) (increase(tidegate_endpoint_tabs_forgotten_total[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'The endpoint of {{ $labels.region }} has more clients than it can keep, so the lightest get their quotas afresh; tidegate quota top shows whose they are.'
      - alert: TidegateProxiesForgettingClients
        expr: sum by (quota) (increase(tidegate_quota_forgotten[10m])) > 0
        labels: {severity: warning}
        annotations:
          summary: 'Proxies have more clients than they can keep, so the lightest of {{ $labels.quota }} are forgotten there; name clients by network, or by a key that is checked.'
      - alert: TidegateMisconfigured
        expr: |
          max by (fleet, region, kind) (
            tidegate_endpoint_problems{kind=~"two-endpoints|wrong-key|mismatch|clock-skew"}
          ) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.region }} reports {{ $labels.kind }}; tidegate status has the fix.'
      # Every rollout causes some of these for a while.
      - alert: TidegateProblemLingers
        expr: |
          max by (fleet, region, kind) (
            tidegate_endpoint_problems{kind=~"unheard|peer-list|config-disagreement|no-proxies|silent-proxy|cut-link"}
          ) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: '{{ $labels.region }} has reported {{ $labels.kind }} for 30 minutes; tidegate status has the fix.'
