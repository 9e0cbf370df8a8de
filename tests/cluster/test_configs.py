import importlib.metadata
import json
import re
from pathlib import Path

import jsonschema
import kubernetes_validate
import yaml
from packaging.requirements import Requirement

from stopline.commands import main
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
        backoffLimit=WHOLE,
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
    _, job = yaml.safe_load_all((CONFIGS / "rayjob.yaml").read_text())
    jsonschema.validate(job, RAY_JOB)
    cluster = job["spec"]["rayClusterSpec"]
    for group in (cluster["headGroupSpec"], *cluster["workerGroupSpecs"]):
        pod = {"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "node"}, **group["template"]}
        kubernetes_validate.validate(pod, kubernetes_validate.utils.latest_version(), strict=True)
    (needed,) = [need for need in map(Requirement, importlib.metadata.requires("stopline")) if need.name == "ray"]
    assert cluster["rayVersion"] in needed.specifier


def test_the_ray_jobs_head_runs_as_an_account_that_is_made_first():
    """KubeRay binds the autoscaler's role to the head's account, but does not make one that the head names."""
    account, job = yaml.safe_load_all((CONFIGS / "rayjob.yaml").read_text())
    kubernetes_validate.validate(account, kubernetes_validate.utils.latest_version(), strict=True)
    head = job["spec"]["rayClusterSpec"]["headGroupSpec"]["template"]["spec"]
    assert (account["kind"], account["metadata"]["name"]) == ("ServiceAccount", head["serviceAccountName"])
    _, command, *arguments = job["spec"]["entrypoint"].split()
    assert "--continue" in arguments and main.commands[command].make_context(command, arguments)


def test_a_second_ray_up_clears_each_node_as_rays_own_config_does():
    ours = yaml.safe_load((CONFIGS / "aws.yaml").read_text())
    rays = importlib.metadata.distribution("ray").locate_file("ray/autoscaler/aws/defaults.yaml")
    for key, commands in yaml.safe_load(Path(rays).read_text()).items():
        if key.endswith("start_ray_commands"):
            assert ours.pop(key)[0] == commands[0]
    assert not any(key.endswith("start_ray_commands") for key in ours)


def test_the_image_copies_all_that_the_package_is_built_from():
    copied = {
        name
        for line in re.findall(r"(?m)^COPY (.*) \S+$", (CONFIGS / "Dockerfile").read_text())
        for name in line.split()
    }
    assert copied == {"pyproject.toml", "README.md", *(path.parent.name for path in ROOT.glob("*/py.typed"))}
