"""Checks the YAML on stdin against Kubernetes's and Istio's schemas, unknown fields included.

Prints the documents as a YAML 1.1 reader sees them, in one JSON list, and any faults on stderr.
A kind without a schema is a fault. Files of CustomResourceDefinitions add schemas, and take the
place of the packaged ones:

    tidegate render istio ... | "$(scripts/python.sh)" scripts/validate-resources.py [CRDS.yaml]...
"""

import importlib
import json
import re
import sys
from pathlib import Path
from typing import Any

import jsonschema
import kubernetes_validate  # type: ignore[import-untyped]
import yaml

# An old release and a new one, so that no field is too new or has been removed.
KUBERNETES = ("1.30", "1.37")
DNS_LABEL = r"[a-z0-9]([-a-z0-9]{0,61}[a-z0-9])?"
NO_SCHEMA = "no schema is packaged for this kind; give a file with its CRD"

Json = dict[str, Any]
Schemas = dict[tuple[str, str], Json]


def closed(schema: Any) -> Any:
    """Refuses unknown fields, which a CRD's own schema leaves to the API server."""
    if isinstance(schema, list):
        return [closed(item) for item in schema]
    if not isinstance(schema, dict):
        return schema
    schema = {key: closed(value) for key, value in schema.items()}
    if schema.get("type") == "object" and "properties" in schema:
        schema.setdefault("additionalProperties", False)
    return schema


def definitions(files: list[str]) -> Schemas:
    schemas = {}
    for file in files:
        for crd in yaml.safe_load_all(Path(file).read_text(encoding="utf-8")):
            if crd and crd["kind"] == "CustomResourceDefinition":
                spec = crd["spec"]
                for version in spec["versions"]:
                    key = (f"{spec['group']}/{version['name']}", spec["names"]["kind"])
                    schemas[key] = version["schema"]["openAPIV3Schema"]
    return schemas


def check_builtin(resource: Json) -> None:
    for version in KUBERNETES:
        kubernetes_validate.validate(resource, version, strict=True)


def check(resource: Json, schemas: Schemas) -> None:
    api, kind, metadata = resource["apiVersion"], resource["kind"], resource["metadata"]
    # Every kind has the same metadata, and no schema says what a name may be.
    check_builtin({"apiVersion": "v1", "kind": "ConfigMap", "metadata": metadata})
    for name in (metadata["name"], metadata["namespace"]):
        if not re.fullmatch(DNS_LABEL, name):
            raise ValueError(f"{name!r} is not a DNS label")

    group, _, version = api.rpartition("/")
    if (api, kind) in schemas:
        schema = closed(schemas[api, kind]["properties"]["spec"])
        jsonschema.Draft4Validator(schema).validate(resource["spec"])
    elif group.endswith(".istio.io"):
        models = importlib.import_module(
            f"cloudcoil.models.istio.{group.split('.')[0]}.{version}"
        )
        if not hasattr(models, kind):
            raise LookupError(NO_SCHEMA)
        getattr(models, kind).model_validate_json(
            json.dumps(resource), strict=True, extra="forbid", by_name=False
        )
    elif group in ("", "apps", "networking.k8s.io", "policy"):
        check_builtin(resource)
    else:
        raise LookupError(NO_SCHEMA)

    if kind == "ConfigMap" and "deployment" in resource["data"]:
        # A patch is a Deployment but for the fields that the patched one has already.
        patch = yaml.safe_load(resource["data"]["deployment"])
        patch["spec"]["selector"] = {}
        check_builtin({"apiVersion": "apps/v1", "kind": "Deployment", **patch})


def main() -> int:
    schemas = definitions(sys.argv[1:])
    resources = list(yaml.safe_load_all(sys.stdin.buffer))
    faults = 0
    for resource in resources:
        try:
            check(resource, schemas)
        except Exception as fault:  # noqa: BLE001 (the validators share no narrower class)
            faults += 1
            reason = getattr(fault, "message", fault)
            print(f"{resource.get('kind')}: {reason}", file=sys.stderr)
    json.dump(resources, sys.stdout)
    return 1 if faults or not resources else 0


if __name__ == "__main__":
    sys.exit(main())
