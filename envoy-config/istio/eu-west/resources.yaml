# Made by `tidegate render istio`.
# Before you apply it, store the fleet's key, which is the same in every region:
#   kubectl -n istio-system create secret generic tidegate --from-file=TIDEGATE_KEY=FILE
# After you first apply it, patch the gateway. This restarts its pods:
#   kubectl -n istio-system patch deployment istio-ingressgateway --patch \
#     "$(kubectl -n istio-system get configmap tidegate-gateway -o jsonpath='{.data.deployment}')"
# Then check it with `tidegate doctor`.
apiVersion: v1
data:
  custom_bootstrap.json: |
    {
      "stats_config": {
        "stats_tags": [
          {
            "regex": "^wasmcustom\\.tidegate\\.\\w+\\.(?:high|best-effort)(\\.(.+))$",
            "tag_name": "budget"
          },
          {
            "regex": "^wasmcustom\\.tidegate\\.\\w+(\\.(high|best-effort))\\.",
            "tag_name": "class"
          },
          {
            "regex": "^wasmcustom\\.tidegate\\.gossip_\\w+(\\.(.+))$",
            "tag_name": "fleet"
          },
          {
            "regex": "^wasmcustom\\.tidegate\\.plugin_\\w+(\\.(.+))$",
            "tag_name": "plugin"
          },
          {
            "regex": "^wasmcustom\\.tidegate\\.quota_\\w+(\\.(.+))$",
            "tag_name": "quota"
          },
          {
            "regex": "^server\\.()(concurrency)$",
            "tag_name": "tidegate"
          }
        ]
      }
    }
kind: ConfigMap
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-stats
  namespace: istio-system
---
apiVersion: v1
data:
  deployment: |
    spec:
      template:
        spec:
          containers:
          - env:
            - name: ISTIO_BOOTSTRAP_OVERRIDE
              value: /etc/tidegate/custom_bootstrap.json
            - name: TIDEGATE_KEY
              valueFrom:
                secretKeyRef:
                  key: TIDEGATE_KEY
                  name: tidegate
                  optional: true
            name: istio-proxy
            volumeMounts:
            - mountPath: /etc/tidegate
              name: tidegate-stats
              readOnly: true
          volumes:
          - configMap:
              name: tidegate-stats
              optional: true
            name: tidegate-stats
kind: ConfigMap
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gateway
  namespace: istio-system
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  podManagementPolicy: Parallel
  replicas: 1
  selector:
    matchLabels:
      app.kubernetes.io/instance: tidegate-gossip-eu-west
      app.kubernetes.io/name: tidegate-gossip
  serviceName: tidegate-gossip-eu-west
  template:
    metadata:
      annotations:
        prometheus.io/port: "7948"
        prometheus.io/scrape: "true"
      labels:
        app.kubernetes.io/instance: tidegate-gossip-eu-west
        app.kubernetes.io/name: tidegate-gossip
        istio.io/dataplane-mode: none
        sidecar.istio.io/inject: "false"
    spec:
      automountServiceAccountToken: false
      containers:
      - args:
        - --region=eu-west
        - --fleet=default
        - --peer=us-east=https://gossip.us-east.example.com:443
        - --listen=[::]:7946
        - --admin=127.0.0.1:7947
        - --metrics=[::]:7948
        env:
        - name: TIDEGATE_KEY
          valueFrom:
            secretKeyRef:
              key: TIDEGATE_KEY
              name: tidegate
              optional: false
        - name: TIDEGATE_KEY_ALT
          valueFrom:
            secretKeyRef:
              key: TIDEGATE_KEY_ALT
              name: tidegate
              optional: true
        image: registry.example.com/tidegate-gossip:0.2.0
        livenessProbe:
          httpGet:
            path: /healthz
            port: metrics
          periodSeconds: 10
          timeoutSeconds: 2
        name: gossip
        ports:
        - containerPort: 7946
          name: gossip
        - containerPort: 7948
          name: metrics
        readinessProbe:
          httpGet:
            path: /healthz
            port: metrics
          periodSeconds: 2
          timeoutSeconds: 2
        resources:
          limits:
            cpu: "1"
            memory: 512Mi
          requests:
            cpu: 100m
            memory: 64Mi
        securityContext:
          allowPrivilegeEscalation: false
          capabilities:
            drop:
            - ALL
          readOnlyRootFilesystem: true
      enableServiceLinks: false
      securityContext:
        runAsGroup: 65532
        runAsNonRoot: true
        runAsUser: 65532
        seccompProfile:
          type: RuntimeDefault
      terminationGracePeriodSeconds: 10
---
apiVersion: v1
kind: Service
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  ports:
  - appProtocol: http
    name: http-gossip
    port: 7946
    targetPort: gossip
  publishNotReadyAddresses: true
  selector:
    app.kubernetes.io/instance: tidegate-gossip-eu-west
    app.kubernetes.io/name: tidegate-gossip
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  ingress:
  - from:
    - podSelector:
        matchLabels:
          istio: ingressgateway
    - podSelector:
        matchLabels:
          app.kubernetes.io/instance: tidegate-gossip-eu-west
          app.kubernetes.io/name: tidegate-gossip
    ports:
    - port: 7946
  - ports:
    - port: 7948
  podSelector:
    matchLabels:
      app.kubernetes.io/instance: tidegate-gossip-eu-west
      app.kubernetes.io/name: tidegate-gossip
  policyTypes:
  - Ingress
---
apiVersion: networking.istio.io/v1
kind: DestinationRule
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  host: tidegate-gossip-eu-west.istio-system.svc.cluster.local
  trafficPolicy:
    connectionPool:
      http:
        idleTimeout: 30s
    tls:
      mode: DISABLE
---
apiVersion: networking.istio.io/v1alpha3
kind: EnvoyFilter
metadata:
  annotations:
    envoyfilter.istio.io/referenced-services: istio-system/tidegate-gossip-eu-west.istio-system.svc.cluster.local
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  workloadSelector:
    labels:
      istio: ingressgateway
---
apiVersion: networking.istio.io/v1
kind: Gateway
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  selector:
    istio: ingressgateway
  servers:
  - hosts:
    - gossip.eu-west.example.com
    port:
      name: tidegate-gossip-eu-west
      number: 443
      protocol: HTTPS
    tls:
      credentialName: tidegate-gossip-tls
      mode: SIMPLE
---
apiVersion: networking.istio.io/v1
kind: VirtualService
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate-gossip-eu-west
  namespace: istio-system
spec:
  gateways:
  - tidegate-gossip-eu-west
  hosts:
  - gossip.eu-west.example.com
  http:
  - match:
    - method:
        exact: POST
      uri:
        exact: /v1/peer
    route:
    - destination:
        host: tidegate-gossip-eu-west.istio-system.svc.cluster.local
        port:
          number: 7946
---
apiVersion: extensions.istio.io/v1alpha1
kind: WasmPlugin
metadata:
  labels:
    app.kubernetes.io/part-of: tidegate
  name: tidegate
  namespace: istio-system
spec:
  failStrategy: FAIL_OPEN
  pluginConfig:
    budgets:
    - domains:
      - shop.example.com
      - "*.shop.example.com"
      name: shop
      rpm: 10000
    class:
      high:
      - business
      metadata:
      - envoy.filters.http.jwt_authn
      - payload
      - plan
    gossip:
      cluster: outbound|7946||tidegate-gossip-eu-west.istio-system.svc.cluster.local
      expected_proxies: 5
    region: eu-west
    regions:
    - eu-west
    - us-east
  selector:
    matchLabels:
      istio: ingressgateway
  url: oci://registry.example.com/tidegate:0.2.0
  vmConfig:
    env:
    - name: TIDEGATE_KEY
      valueFrom: HOST
    - name: POD_NAME
      valueFrom: HOST
    - name: TIDEGATE_REGION
      valueFrom: HOST
    - name: TIDEGATE_FAIL_OPEN
      value: "true"
