# Each alert fires for the series that should raise it, and not for the ones beside it.
rule_files: [alerts.yaml]
tests:
  - name: pods that should run the filter and do not
    interval: 15s
    input_series:
      - {series: 'envoy_server_concurrency{instance="sidecar"}', values: 2x10}
      - {series: 'envoy_server_concurrency{instance="starts",tidegate="concurrency"}', values: 2x10}
      - {series: 'tidegate_plugin_state{instance="starts",plugin="p"}', values: _ _ 1x8}
      - {series: 'envoy_server_concurrency{instance="a",pod="never",tidegate="concurrency"}', values: 2x10}
      - {series: 'envoy_server_concurrency{instance="drops",tidegate="concurrency"}', values: 2x10}
      - {series: 'tidegate_plugin_state{instance="drops",plugin="p"}', values: 1 0x9}
    alert_rule_test:
      - alertname: TidegateFilterNotRunning
        eval_time: 2m
        exp_alerts:
          - exp_labels: {severity: critical, instance: a, pod: never, tidegate: concurrency}
            exp_annotations: {summary: 'never runs no Tidegate filter, so its traffic is unlimited. Correct the image or mend its registry, then restart the pod; tidegate doctor names the cause.'}
          - exp_labels: {severity: critical, instance: drops, tidegate: concurrency}
            exp_annotations: {summary: 'drops runs no Tidegate filter, so its traffic is unlimited. Correct the image or mend its registry, then restart the pod; tidegate doctor names the cause.'}

  - name: traps on one thread and on all
    interval: 1m
    input_series:
      - {series: 'envoy_server_concurrency{instance="one"}', values: 2x5}
      - {series: 'tidegate_plugin_state{instance="one",plugin="p"}', values: 1x5}
      - {series: 'tidegate_plugin_threads{instance="one",plugin="p"}', values: 3 2x4}
      - {series: 'tidegate_plugin_state{instance="one",plugin="sound"}', values: 1x5}
      - {series: 'tidegate_plugin_threads{instance="one",plugin="sound"}', values: 3x5}
      - {series: 'tidegate_plugin_beats{instance="one",plugin="sound"}', values: 0+90x5}
      - {series: 'tidegate_plugin_state{instance="one",plugin="removed"}', values: 0x5}
      - {series: 'tidegate_plugin_threads{instance="one",plugin="removed"}', values: 0x5}
      - {series: 'tidegate_plugin_state{instance="all",plugin="p"}', values: 1x5}
      - {series: 'tidegate_plugin_beats{instance="all",plugin="p"}', values: 0 90x4}
    alert_rule_test:
      - alertname: TidegateFilterTrapped
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: one, plugin: p}
            exp_annotations: {summary: 'The filter has stopped on some threads of one, so their traffic is unlimited. Restart the pod; its log has the trap, or a failed pull.'}
          - exp_labels: {severity: critical, instance: all, plugin: p}
            exp_annotations: {summary: 'The filter has stopped on some threads of all, so their traffic is unlimited. Restart the pod; its log has the trap, or a failed pull.'}

  - name: a refused edit pages at once, and two plugins only if they stay
    interval: 1m
    input_series:
      - {series: 'tidegate_plugin_state{instance="sound",plugin="p"}', values: 1x8}
      - {series: 'tidegate_plugin_state{instance="old",plugin="p"}', values: 1 2x7}
      - {series: 'tidegate_plugin_state_p{instance="untagged"}', values: _ 3x7}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="eu",kind="two-plugins"}', values: 1x8}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="us",kind="two-plugins"}', values: 1 1 0x6}
    alert_rule_test:
      - alertname: TidegateConfigRefused
        eval_time: 1m
        exp_alerts:
          - exp_labels: {severity: critical, instance: old, plugin: p}
            exp_annotations: {summary: 'old has refused its config, and runs the one before. Correct the plugin; tidegate doctor names the field.'}
          - exp_labels: {severity: critical, instance: untagged}
            exp_annotations: {summary: 'untagged has refused its config, and limits nothing. Correct the plugin; tidegate doctor names the field.'}
      - alertname: TidegateChargedTwice
        eval_time: 6m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: eu}
            exp_annotations: {summary: 'A proxy in eu runs two plugins with one budget, so requests may be charged twice; delete one.'}

  - name: proxies that start, lose their endpoint or never reach it
    interval: 1m
    input_series:
      - {series: 'tidegate_gossip_fallback{instance="starts",fleet="f"}', values: 2 0x10}
      - {series: 'tidegate_gossip_fallback{instance="loses",fleet="f"}', values: 0 1x10}
      - {series: 'tidegate_gossip_fallback{instance="never",fleet="f"}', values: 2x10}
      - {series: 'tidegate_gossip_fallback_f{instance="untagged"}', values: 2x10}
    alert_rule_test:
      - {alertname: TidegateProxyNeverReachedEndpoint, eval_time: 1m, exp_alerts: []}
      - alertname: TidegateProxyNeverReachedEndpoint
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, instance: never, fleet: f}
            exp_annotations: {summary: 'never has never had a plan, so the fleet can go over its budgets.'}
          - exp_labels: {severity: critical, instance: untagged}
            exp_annotations: {summary: 'untagged has never had a plan, so the fleet can go over its budgets.'}
      - alertname: TidegateProxyWithoutPlan
        eval_time: 7m
        exp_alerts:
          - exp_labels: {severity: warning, instance: loses, fleet: f}
            exp_annotations: {summary: 'loses gets no plans, and keeps to an even share of the stake.'}

  - name: a proxy that its endpoint cannot verify pages, and a stranger does not
    interval: 1m
    input_series:
      - {series: 'tidegate_gossip_http_error{instance="key",fleet="f"}', values: 401x5}
      - {series: 'tidegate_gossip_http_error_f{instance="version"}', values: 426x5}
      - {series: 'tidegate_gossip_http_error{instance="rotated",fleet="f"}', values: 0 401 0x3}
      - {series: 'tidegate_gossip_http_error{instance="outage",fleet="f"}', values: 503x5}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="eu",kind="unverified-caller"}', values: 1x5}
    alert_rule_test:
      - alertname: TidegateMisconfigured
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, kind: wrong-key, instance: key, fleet: f}
            exp_annotations: {summary: 'key has another TIDEGATE_KEY than its endpoint, and keeps to its part of the stake.'}
          - exp_labels: {severity: critical, kind: mismatch, instance: version}
            exp_annotations: {summary: 'The endpoint of version cannot read its calls; the proxy''s log says why.'}

  - name: refusing a best-effort flood pages nobody
    interval: 1m
    input_series:
      - {series: 'tidegate_admitted{budget="shop",class="high"}', values: 0+1000x10}
      - {series: 'tidegate_refused{budget="shop",class="high"}', values: 0+5x10}
      - {series: 'tidegate_refused{budget="shop",class="best-effort"}', values: 0+90000x10}
      - {series: 'tidegate_admitted{budget="api",class="high"}', values: 0+1000x10}
      - {series: 'tidegate_refused{budget="api",class="high"}', values: 0+20x10}
    alert_rule_test:
      - alertname: TidegateHighClassRefused
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, budget: api}
            exp_annotations: {summary: 'Over 1% of the high class of api is being refused.'}

  - name: demand and stakes against the budget
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_budget_rpm{fleet="f",region="eu",budget="shop"}', values: 100x10}
      - {series: 'tidegate_endpoint_budget_rpm{fleet="f",region="us",budget="shop"}', values: 100x10}
      - {series: 'tidegate_endpoint_demand_rpm{fleet="f",region="eu",budget="shop",class="high"}', values: 75x10}
      - {series: 'tidegate_endpoint_demand_rpm{fleet="f",region="us",budget="shop",class="high"}', values: 0x2 75x7}
      - {series: 'tidegate_endpoint_stake_rpm{fleet="f",region="eu",budget="shop"}', values: 50x10}
      - {series: 'tidegate_endpoint_stake_rpm{fleet="f",region="us",budget="shop"}', values: 50x5 75x4}
    alert_rule_test:
      - {alertname: TidegateDemandOverBudget, eval_time: 6m, exp_alerts: []}
      - alertname: TidegateDemandOverBudget
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: info, fleet: f, budget: shop}
            exp_annotations: {summary: 'Demand for shop is 150% of the budget.'}
      - {alertname: TidegateStakesOverBudget, eval_time: 5m, exp_alerts: []}
      - alertname: TidegateStakesOverBudget
        eval_time: 9m
        exp_alerts:
          - exp_labels: {severity: critical, fleet: f, budget: shop}
            exp_annotations: {summary: 'The stakes in shop sum to more than the budget, because regions disagree on weights or one that runs is taken for dead.'}

  - name: a budget that follows its origin down
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_budget_rpm{fleet="f",region="eu",budget="shop"}', values: 100x10}
      - {series: 'tidegate_endpoint_in_force_rpm{fleet="f",region="eu",budget="shop"}', values: 100x4 40x5}
    alert_rule_test:
      - {alertname: TidegateBudgetLowered, eval_time: 6m, exp_alerts: []}
      - alertname: TidegateBudgetLowered
        eval_time: 8m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, budget: shop}
            exp_annotations: {summary: 'shop is at 40% of its rate, because its origin is slow or failing; tidegate status says which.'}

  - name: an upgrade is quiet and a dead endpoint is not
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_info{fleet="f",region="eu",version="1"}', values: 1 1 stale}
      - {series: 'tidegate_endpoint_info{fleet="f",region="eu",version="2"}', values: _ _ _ 1x10}
      - {series: 'tidegate_endpoint_state{fleet="f",region="eu",state="serving"}', values: 1 1 stale 0 1x10}
      - {series: 'tidegate_endpoint_state{fleet="f",region="ap",state="serving"}', values: 0x10}
      - {series: 'tidegate_endpoint_info{fleet="f",region="us",version="1"}', values: 1 1 stale}
      - {series: 'tidegate_endpoint_peer_heard{fleet="f",region="eu",peer="us"}', values: 1 1 0x10}
      - {series: 'tidegate_endpoint_peer_heard{fleet="f",region="ap",peer="us"}', values: 1 1 0x10}
      - {series: 'tidegate_endpoint_peer_heard{fleet="f",region="ap",peer="eu"}', values: 1 1 0 1x10}
    alert_rule_test:
      - alertname: TidegateEndpointMissing
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: us}
            exp_annotations: {summary: 'The endpoint of us cannot be scraped.'}
      - alertname: TidegateEndpointNotServing
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: ap}
            exp_annotations: {summary: 'The endpoint of ap seals nothing.'}
      - alertname: TidegateRegionSilent
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, peer: us}
            exp_annotations: {summary: 'us is not heard by 2 of its peers, so they trade no loans with it.'}

  - name: problems and limits
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_problems{fleet="f",region="eu",kind="wrong-key"}', values: 1x40}
      - {series: 'tidegate_endpoint_problems{fleet="f",region="eu",kind="clock-skew"}', values: 0x40}
      - {series: 'tidegate_endpoint_problems{fleet="f",region="eu",kind="config-disagreement"}', values: 1x40}
      - {series: 'tidegate_endpoint_refused_total{fleet="f",region="eu",reason="connections"}', values: 0+9x40}
      - {series: 'tidegate_endpoint_refused_total{fleet="f",region="eu",reason="path"}', values: 0+9x40}
    alert_rule_test:
      - alertname: TidegateMisconfigured
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, fleet: f, region: eu, kind: wrong-key}
            exp_annotations: {summary: 'eu reports wrong-key; tidegate status has the fix.'}
      - {alertname: TidegateProblemLingers, eval_time: 20m, exp_alerts: []}
      - alertname: TidegateProblemLingers
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: eu, kind: config-disagreement}
            exp_annotations: {summary: 'eu has reported config-disagreement for 30 minutes; tidegate status has the fix.'}
      - alertname: TidegateEndpointAtLimit
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: eu, reason: connections}
            exp_annotations: {summary: 'The endpoint of eu refuses calls at a limit: connections.'}

  - name: a failover, a region that has grown and a lost standby
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_failover_ratio{fleet="f",region="eu",peer="us"}', values: 0 0.75x40}
      - {series: 'tidegate_endpoint_failover_ratio{fleet="f",region="ap",peer="us"}', values: 0 0.25x40}
      - {series: 'tidegate_endpoint_failover_ratio{fleet="f",region="ap",peer="eu"}', values: 0x40}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="eu",kind="unexpected-proxies"}', values: 1x40}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="ap",kind="unexpected-proxies"}', values: 1x10 0x30}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="eu",kind="no-standby"}', values: 1 1 0x40}
      - {series: 'tidegate_endpoint_notices{fleet="f",region="ap",kind="no-standby"}', values: 1x40}
    alert_rule_test:
      - alertname: TidegateFailover
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical, fleet: f, peer: us}
            exp_annotations: {summary: 'us is taken for dead, and others use 100% of its stakes; if it still serves, the fleet can go over.'}
      - {alertname: TidegateMoreProxiesThanExpected, eval_time: 10m, exp_alerts: []}
      - alertname: TidegateMoreProxiesThanExpected
        eval_time: 31m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: eu}
            exp_annotations: {summary: 'eu runs more proxies than gossip.expected_proxies; raise it.'}
      - alertname: TidegateNoStandby
        eval_time: 11m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: ap}
            exp_annotations: {summary: 'The endpoint of ap has no standby that answers.'}

  - name: full tables of clients
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_tabs_forgotten_total{fleet="f",region="eu"}', values: 0 0 16384x40}
      - {series: 'tidegate_endpoint_tabs_forgotten_total{fleet="f",region="ap"}', values: 7x40}
      - {series: 'tidegate_quota_forgotten{instance="a",quota="login"}', values: 0 0 90x40}
      - {series: 'tidegate_quota_forgotten{instance="a",quota="plans"}', values: 0x40}
    alert_rule_test:
      - alertname: TidegateForgettingClients
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, fleet: f, region: eu}
            exp_annotations: {summary: 'The endpoint of eu has more clients than it can keep, so the lightest get their quotas afresh; tidegate quota top shows whose they are.'}
      - alertname: TidegateProxiesForgettingClients
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: warning, quota: login}
            exp_annotations: {summary: 'Proxies have more clients than they can keep, so the lightest of login are forgotten there; name clients by network, or by a key that is checked.'}
      - {alertname: TidegateForgettingClients, eval_time: 15m, exp_alerts: []}

  - name: a healthy standby is quiet
    interval: 1m
    input_series:
      - {series: 'tidegate_endpoint_info{instance="a",fleet="f",region="eu",version="1"}', values: 1x40}
      - {series: 'tidegate_endpoint_info{instance="b",fleet="f",region="eu",version="1"}', values: 1x40}
      - {series: 'tidegate_endpoint_state{instance="a",fleet="f",region="eu",state="serving"}', values: 1x40}
      - {series: 'tidegate_endpoint_state{instance="b",fleet="f",region="eu",state="serving"}', values: 0x40}
      - {series: 'tidegate_endpoint_state{instance="b",fleet="f",region="eu",state="stepped-down"}', values: 1x40}
      - {series: 'tidegate_endpoint_notices{instance="b",fleet="f",region="eu",kind="standing-by"}', values: 1x40}
      - {series: 'tidegate_endpoint_proxies{instance="b",fleet="f",region="eu"}', values: 0x40}
    promql_expr_test:
      - {expr: ALERTS, eval_time: 35m, exp_samples: []}
