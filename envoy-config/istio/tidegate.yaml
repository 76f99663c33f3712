# The one config behind both regions' resources. Run render.sh after you edit it.
regions: [eu-west, us-east]
gossip:
  cluster: tidegate_gossip # `render istio` puts Istio's name for the endpoint here
  expected_proxies: 5 # the most pods that a region's gateway may be scaled to
class:
  # The `plan` claim of a token that a RequestAuthentication has checked. Clients cannot set it.
  metadata: [envoy.filters.http.jwt_authn, payload, plan]
  high: [business]
budgets:
  - name: shop
    domains: [shop.example.com, "*.shop.example.com"]
    rpm: 10000
