# yaml-language-server: $schema=../envoy-config/tidegate.schema.json
#
# One config for every region. Each proxy learns its own region from TIDEGATE_REGION.
#
#   tidegate check examples/tidegate.yaml
#   tidegate split examples/tidegate.yaml --budget shop --demand examples/demand.json

weights: {eu-west: 2, us-east: 2, ap-south: 1}
gossip:
  cluster: tidegate_gossip
  expected_proxies: 1 # the most proxies that a region runs
  failover_after: never # 15s lets the others use a dead region's stake, and go over in a partition

class:
  header: x-traffic-class
  trusted: true # a classifier in front overwrites the header on every request
  strip: true

budgets:
  - name: shop
    domains: [shop.example.com, "*.shop.example.com"]
    rpm: 10000
    exempt: [/healthz]
    cost:
      paths: {/search: 5}

  # On trial: counted and reported, but never refused.
  - name: api
    domains: api.example.com
    rpm: 60000
    high_share: 0.9
    mode: shadow
