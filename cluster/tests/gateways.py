"""What a reader has before the guide begins: a gateway that checks JWTs and routes to a shop."""

from typing import NamedTuple

from network import NODE
from traffic import ORIGIN_PORT, Issuer

SHOP = "shop.example.com"
NETWORKING = "networking.istio.io/v1"
GATEWAY_API = "gateway.networking.k8s.io/v1"
RBAC = "rbac.authorization.k8s.io/v1"


class Gateway(NamedTuple):
    namespace: str
    deployment: str
    labels: dict
    # The port on which its pods take plain HTTP.
    port: int
    # What `render` needs to know of it.
    flags: str = ""

    @property
    def is_gateway_api(self):
        return "--gateway" in self.flags


CLASSIC = Gateway(
    "istio-system", "istio-ingressgateway", {"istio": "ingressgateway"}, 8080
)
INJECTED = Gateway(
    "edge", "edge", {"app": "edge"}, 80, "--namespace edge --selector app=edge"
)
KUBERNETES = Gateway(
    "public",
    "public-istio",
    {"gateway.networking.k8s.io/gateway-name": "public"},
    80,
    "--namespace public --gateway public",
)


def resource(api, kind, name, **fields):
    return {"apiVersion": api, "kind": kind, "metadata": {"name": name}, **fields}


def inject(cluster, gateway):
    """A gateway as Istio's `gateway` chart makes one."""
    name, labels = gateway.deployment, gateway.labels
    template = {
        "metadata": {
            "annotations": {"inject.istio.io/templates": "gateway"},
            "labels": {**labels, "sidecar.istio.io/inject": "true"},
        },
        "spec": {
            "securityContext": {
                "sysctls": [
                    {"name": "net.ipv4.ip_unprivileged_port_start", "value": "0"}
                ]
            },
            "containers": [
                {
                    "name": "istio-proxy",
                    "image": "auto",
                    "ports": [{"name": "http-envoy-prom", "containerPort": 15090}],
                }
            ],
        },
    }
    workload = {
        "replicas": 2,
        "selector": {"matchLabels": labels},
        "template": template,
    }
    ports = [{"name": "http", "port": 80}, {"name": "https", "port": 443}]
    reading = {
        "apiGroups": [""],
        "resources": ["secrets"],
        "verbs": ["get", "watch", "list"],
    }
    cluster.apply(
        gateway.namespace,
        resource("apps/v1", "Deployment", name, spec=workload),
        resource("v1", "Service", name, spec={"selector": labels, "ports": ports}),
        resource(RBAC, "Role", name, rules=[reading]),
        resource(
            RBAC,
            "RoleBinding",
            name,
            roleRef={"apiGroup": RBAC.split("/")[0], "kind": "Role", "name": name},
            subjects=[{"kind": "ServiceAccount", "name": "default"}],
        ),
    )


def route_shop(cluster, gateway, gossip_host, issuer):
    crt, key = cluster.network.certificate(SHOP)
    cluster.api.kubectl(
        *("-n", gateway.namespace, "create", "secret", "tls", "shop-tls"),
        *("--cert", crt, "--key", key),
    )
    ports = [{"name": "http", "port": ORIGIN_PORT}]
    backends = resource(
        "discovery.k8s.io/v1",
        "EndpointSlice",
        "shop",
        addressType="IPv4",
        ports=ports,
        endpoints=[{"addresses": [NODE], "conditions": {"ready": True}}],
    )
    backends["metadata"]["labels"] = {"kubernetes.io/service-name": "shop"}
    authentication = {
        "selector": {"matchLabels": gateway.labels},
        "jwtRules": [{"issuer": Issuer.NAME, "jwks": issuer.jwks}],
    }
    cluster.apply(
        gateway.namespace,
        resource("v1", "Service", "shop", spec={"ports": ports}),
        backends,
        resource(
            "security.istio.io/v1", "RequestAuthentication", "shop", spec=authentication
        ),
        *(
            api_routes(gossip_host)
            if gateway.is_gateway_api
            else classic_routes(gateway)
        ),
    )


def classic_routes(gateway):
    servers = [
        {"hosts": [SHOP], "port": {"name": "http", "number": 80, "protocol": "HTTP"}},
        {
            "hosts": [SHOP],
            "port": {"name": "https", "number": 443, "protocol": "HTTPS"},
            "tls": {"mode": "SIMPLE", "credentialName": "shop-tls"},
        },
    ]
    listeners = {"selector": gateway.labels, "servers": servers}
    rule = {"route": [{"destination": {"host": "shop"}}]}
    routes = {"hosts": [SHOP], "gateways": ["shop"], "http": [rule]}
    return [
        resource(NETWORKING, "Gateway", "shop", spec=listeners),
        resource(NETWORKING, "VirtualService", "shop", spec=routes),
    ]


def api_routes(gossip_host):
    listeners = [
        {"name": "http", "hostname": SHOP, "port": 80, "protocol": "HTTP"},
        {
            "name": "gossip",
            "hostname": gossip_host,
            "port": 443,
            "protocol": "HTTPS",
            "tls": {"certificateRefs": [{"name": "tidegate-gossip-tls"}]},
        },
    ]
    gateway = {"gatewayClassName": "istio", "listeners": listeners}
    routes = {
        "parentRefs": [{"name": "public"}],
        "hostnames": [SHOP],
        "rules": [{"backendRefs": [{"name": "shop", "port": ORIGIN_PORT}]}],
    }
    return [
        resource(GATEWAY_API, "Gateway", "public", spec=gateway),
        resource(GATEWAY_API, "HTTPRoute", "shop", spec=routes),
    ]
