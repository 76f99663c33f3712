#!/usr/bin/env bash
# Renders each region's resources.yaml from tidegate.yaml. Put your own registry and URLs below.
# Then, in each region's cluster: kubectl apply -k envoy-config/istio/REGION
set -euo pipefail
cd "$(dirname "$0")"

for region in eu-west us-east; do
  resources=$(tidegate render istio tidegate.yaml --region "$region" \
    --image registry.example.com/tidegate:0.2.0 \
    --peer eu-west=https://gossip.eu-west.example.com \
    --peer us-east=https://gossip.us-east.example.com)
  printf '%s\n' "$resources" >"$region/resources.yaml"
done
