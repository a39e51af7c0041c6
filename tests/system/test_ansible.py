"""The Ansible role configures three local hosts, each a folder. tests/package runs the service."""

import grp
import json
import os
import pwd
import re
import subprocess

import pytest
from harness import HNCD, SOURCE, Stream, wait_for
from harness.hub import public_key

pytestmark = pytest.mark.needs("ansible-playbook")

ANSIBLE = SOURCE / "contrib/ansible"
FLOW = 'the "main" \\ flöw'


def play(lab, hosts, *options):
    """Returns the output, and what the recap says of each host."""
    inventory = lab.folder / "inventory.json"
    inventory.write_text(json.dumps({"hncd": {
        "hosts": {name: config and {"hncd_config": config} for name, config in hosts.items()},
        "vars": {
            "ansible_connection": "local", "ansible_become": False, "ansible_pipelining": True,
            "ansible_python_interpreter": "/usr/bin/python3",
            "hncd_manage_service": False, "hncd_program": str(HNCD),
            "hncd_key_folder": str(lab.folder),
            "hncd_config_folder": f"{lab.folder}/{{{{ inventory_hostname }}}}",
            "hncd_owner": pwd.getpwuid(os.geteuid()).pw_name,
            "hncd_group": grp.getgrgid(os.getegid()).gr_name,
        }}}))
    scratch = str(lab.folder / "ansible")
    done = subprocess.run(
        ["ansible-playbook", "-i", inventory, ANSIBLE / "site.yml", *options], cwd=lab.folder,
        env={"PATH": os.environ["PATH"], "LC_ALL": "C.UTF-8", "ANSIBLE_HOME": scratch,
             "ANSIBLE_REMOTE_TEMP": scratch},
        input="", text=True, capture_output=True, timeout=300, check=False)
    print(done.stdout, done.stderr)
    recap = re.findall(r"^(\w+) +: .*changed=(\d+) .*failed=(\d+)", done.stdout, re.MULTILINE)
    return done.stdout, {name: "failed" if int(failed) else "changed" if int(changed) else "ok"
                         for name, changed, failed in recap}


def test_the_role_makes_a_chain_that_carries_traffic(lab):
    for name in "home-hill", "hill-office", "flow":
        lab.key(name)
    entry, target = lab.address(), lab.address()
    at = {name: str(lab.address()) for name in ("home", "hill", "office")}
    hosts = {
        "home": {
            "peers": [{"name": "hill", "address": at["hill"], "key_file": "home-hill.key",
                       "redundancy": 0.25, "checksum": True}],
            "flows": [{"name": FLOW, "listen": str(entry), "to": [{"peer": "hill", "share": 1}],
                       "key_file": "flow.key", "code": {"generation": 16}}]},
        "hill": {
            "peers": [{"name": "home", "key_file": "home-hill.key"},
                      {"name": "office", "address": at["office"], "key_file": "hill-office.key"}],
            "flows": [{"name": FLOW, "from": ["home"], "to": ["office"]}]},
        "office": {
            "peers": [{"name": "hill", "key_file": "hill-office.key"}],
            "flows": [{"name": FLOW, "from": ["hill"], "deliver": str(target),
                       "key_file": "flow.key"}]},
    }
    for name, config in hosts.items():
        config.update(listen=at[name], admin={"socket": f"{lab.folder}/{name}.sock"})

    output, recap = play(lab, hosts, "--diff")
    assert recap == dict.fromkeys(hosts, "changed")
    assert (lab.folder / "flow.key").read_text().strip() not in output
    relay = {path.name: path.stat().st_mode & 0o777 for path in (lab.folder / "hill").iterdir()}
    assert relay == dict.fromkeys(["hncd.conf", "home-hill.key", "hill-office.key"], 0o640)

    for name in hosts:
        lab.spawn(HNCD, "-c", lab.folder / name / "hncd.conf", name=name)
    with lab.udp(target, timeout=0.1) as receiver:
        sender = lab.udp()
        wait_for(lambda: sender.sendto(b"ready?", entry) and arrives(receiver), "the chain")

    # Run again, it leaves a right host alone, and a wrong config or a missing key changes nothing.
    before = {name: (lab.folder / name / "hncd.conf").read_text() for name in hosts}
    hosts["home"]["flows"][0]["latncy_ms"] = 50
    hosts["office"]["peers"][0]["key_file"] = "absent.key"
    output, recap = play(lab, hosts)
    assert recap == {"home": "failed", "hill": "ok", "office": "failed"}
    assert "latency_ms" in output and "hncctl keygen" in output
    assert before == {name: (lab.folder / name / "hncd.conf").read_text() for name in hosts}

    outcome = Stream(lab, entry, [target], count=200, rate=1000).finish()
    assert (outcome.lost, outcome.wrong, outcome.twice) == (0, 0, 0)


def test_the_example_gives_each_host_its_own_private_key(lab):
    """The configs are only checked: they name another host."""
    hosts = dict.fromkeys(["hub", "laptop", "office"])
    for name in hosts:
        (lab.folder / f"{name}.pub").write_text(public_key(lab, name) + "\n")
    output, recap = play(lab, hosts, "--diff", "-i", ANSIBLE / "inventory.example.yml")
    assert recap == dict.fromkeys(hosts, "changed")
    for name in hosts:
        assert (lab.folder / f"{name}.key").read_text().strip() not in output
        assert {path.name for path in (lab.folder / name).iterdir()} == {"hncd.conf", f"{name}.key"}
        config = (lab.folder / name / "hncd.conf").read_text()
        assert [other for other in hosts if public_key(lab, other) not in config] == [name]


def arrives(receiver):
    try:
        return receiver.recv(100)
    except TimeoutError:
        return None
