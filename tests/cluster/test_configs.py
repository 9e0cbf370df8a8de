import importlib.metadata
import json
import re
from pathlib import Path

import jsonschema
import kubernetes_validate
import yaml

from tests.support import ROOT

CONFIGS = ROOT / "cluster" / "configs"

# The fields that KubeRay's v1 types give a RayJob, less those that we have no use for.
GROUP = {"rayStartParams": {"additionalProperties": {"type": "string"}}, "template": {"type": "object"}}
WHOLE, FLAG, TEXT = {"type": "integer", "minimum": 0}, {"type": "boolean"}, {"type": "string"}


def closed(**fields):
    return {"type": "object", "properties": fields, "required": list(fields), "additionalProperties": False}


RAY_JOB = closed(
    apiVersion={"const": "ray.io/v1"},
    kind={"const": "RayJob"},
    metadata=closed(name=TEXT),
    spec=closed(
        entrypoint=TEXT,
        shutdownAfterJobFinishes=FLAG,
        ttlSecondsAfterFinished=WHOLE,
        rayClusterSpec=closed(
            rayVersion=TEXT,
            enableInTreeAutoscaling=FLAG,
            authOptions=closed(mode={"enum": ["token", "disabled"]}),
            headGroupSpec=closed(**GROUP),
            workerGroupSpecs={
                "items": closed(groupName=TEXT, replicas=WHOLE, minReplicas=WHOLE, maxReplicas=WHOLE, **GROUP)
            },
        ),
    ),
)


def test_the_aws_config_fits_rays_schema_and_its_nodes_fit_ec2s():
    import botocore.session
    import botocore.validate

    config = yaml.safe_load((CONFIGS / "aws.yaml").read_text())
    schema = importlib.metadata.distribution("ray").locate_file("ray/autoscaler/ray-schema.json")
    jsonschema.validate(config, json.loads(Path(schema).read_text()))
    request = botocore.session.get_session().get_service_model("ec2").operation_model("RunInstances").input_shape
    for node in config["available_node_types"].values():
        botocore.validate.validate_parameters(node["node_config"] | {"MinCount": 1, "MaxCount": 1}, request)
    assert config["available_node_types"]["spot"]["node_config"]["InstanceMarketOptions"] == {"MarketType": "spot"}


def test_the_ray_job_has_kuberays_fields_and_valid_pods():
    job = yaml.safe_load((CONFIGS / "rayjob.yaml").read_text())
    jsonschema.validate(job, RAY_JOB)
    cluster = job["spec"]["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}, **group["template"]}
        kubernetes_validate.validate(pod, kubernetes_validate.utils.latest_version(), strict=True)
    assert cluster["rayVersion"].split(".")[:2] == importlib.metadata.version("ray").split(".")[:2]


def test_the_image_copies_all_that_the_package_is_built_from():
    copied = {
        name
        for line in re.findall(r"(?m)^COPY (.*) \S+$", (CONFIGS / "Dockerfile").read_text())
        for name in line.split()
    }
    assert copied == {"pyproject.toml", "README.md", *(path.parent.name for path in ROOT.glob("*/py.typed"))}
