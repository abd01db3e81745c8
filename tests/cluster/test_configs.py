"""cluster.yaml against Ray's schema and a mock of AWS, and the scripts that start real clusters."""

import os
import subprocess
import sys
import time

import boto3
import pytest
import yaml
from moto import mock_aws
from ray.autoscaler._private.aws import config as aws
from ray.autoscaler._private.aws.node_provider import AWSNodeProvider
from ray.autoscaler._private.util import prepare_config, validate_config

from tests.helpers import ROOT


@pytest.mark.parametrize("file", ["cluster.yaml", "cluster/lab.yaml"])
def test_ray_accepts_the_file_and_adds_none_of_its_own_commands(file):
    validate_config(config := prepare_config(yaml.safe_load((ROOT / file).read_text())))
    commands = [line for name, lines in config.items() if name.endswith("_commands") for line in lines]
    assert config["auth_mode"] == "token"
    assert all(
        target == f"~/spgg/{source}" and (ROOT / source).exists() for target, source in config["file_mounts"].items()
    )
    assert not {".", ".venv", "results"} & set(config["file_mounts"].values())
    assert {line.removeprefix("bash ~/spgg/cluster/node.sh ") for line in commands} == {
        "install",
        "path",
        "head",
        "worker",
    }


def test_the_nodes_are_created_against_moto(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    dummies = {"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "test", "AWS_EC2_METADATA_DISABLED": "true"}
    for name, value in (dummies | {"HOME": str(tmp_path), "MOTO_EC2_ENABLE_INSTANCE_TYPE_VALIDATION": "true"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(time, "sleep", lambda seconds: None)  # Ray waits for IAM to propagate
    text = (ROOT / "cluster.yaml").read_text()
    assert text.count("# EDIT") == 3
    with mock_aws(config={"iam": {"load_aws_managed_policies": True}}):
        ec2 = boto3.client("ec2", region_name=yaml.safe_load(text)["provider"]["region"])
        group = ec2.create_security_group(GroupName="spgg", Description="spgg")["GroupId"]
        image = ec2.describe_images(Owners=["amazon"])["Images"][0]["ImageId"]
        config = aws.bootstrap_aws(
            prepare_config(yaml.safe_load(text.replace("ami-EDIT", image).replace("sg-EDIT", group)))
        )
        provider = AWSNodeProvider(config["provider"], config["cluster_name"])
        for name, kind in config["available_node_types"].items():
            (node,) = provider.create_node(kind["node_config"], {"ray-user-node-type": name}, 1)
            made = ec2.describe_instances(InstanceIds=[node])["Reservations"][0]["Instances"][0]
            assert [entry["GroupId"] for entry in made["SecurityGroups"]] == [group] and made["ImageId"] == image
            (hardware,) = ec2.describe_instance_types(InstanceTypes=[made["InstanceType"]])["InstanceTypes"]
            gpus = sum(gpu["Count"] for gpu in hardware.get("GpuInfo", {}).get("Gpus", []))
            assert {"GPU": 0} | kind["resources"] == {"CPU": hardware["VCpuInfo"]["DefaultVCpus"], "GPU": gpus}
            provider.terminate_node(node)
            state = ec2.describe_instances(InstanceIds=[node])["Reservations"][0]["Instances"][0]["State"]["Name"]
            assert state == "terminated"
        assert not any(
            entry["IpPermissions"]
            for entry in ec2.describe_security_groups()["SecurityGroups"]
            if entry["GroupName"] != "default"
        )


def test_nodes_that_share_a_home_install_one_at_a_time(tmp_path):
    (tools := tmp_path / "spgg-env/bin").mkdir(parents=True)
    (tools / "python").write_text("#!/bin/sh\necho Python 3.11.7")
    (tools / "pip").write_text("#!/bin/sh\necho in >> ~/log; sleep 0.2; echo out >> ~/log")
    for tool in tools.iterdir():
        tool.chmod(0o755)
    words = ["bash", ROOT / "cluster/node.sh", "install"]
    nodes = [subprocess.Popen(words, env=os.environ | {"HOME": str(tmp_path)}) for _ in range(3)]
    assert [node.wait() for node in nodes] == [0] * 3 and (tmp_path / "log").read_text().split() == ["in", "out"] * 4


@pytest.mark.slow
@pytest.mark.slowest
@pytest.mark.parametrize("script", ["ray_up", "autoscaling", "slurm", "kills"])
def test_real_clusters(script):
    assert os.geteuid() == 0, "These make namespaces, so they need root"
    subprocess.run([sys.executable, "-m", f"tests.cluster.{script}"], cwd=ROOT, check=True, timeout=1200)
