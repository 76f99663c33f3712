# Holds a model server to 12,000 tokens and 60 requests a minute, and each team to 50,000 tokens a day.
rate_limit_headers: ietf
budgets:
  - {name: requests, domains: llm.example.com, rpm: 60, within: tokens}
  - {name: tokens, rate: 12000/min, unit: tokens}
quotas:
  - {name: team, domains: llm.example.com, client: {header: x-team}, rate: 50000/day, unit: tokens}
