"""hncd and hncctl keep every flag, command, config key, JSON field and metric of a release.

The released programs are asked what they take. A made-up name shows how each is refused.
"""

import json
import re

import pytest
from harness import Lab, Overlay, chain, config_text, wait_for
from harness.overlay import FLOW
from release.builds import CURRENT, output, run

MADE_UP = "zzzzzzzzzzzz"
DIAGNOSES = "route", "speed", "diagnosis"  # go on after their answer


def test_every_flag(released, tmp_path):
    def reaction(build, program, words, flag):
        done = run(getattr(build, program), *words, flag, cwd=tmp_path)
        refusal = re.search("unknown option|unrecognized option|invalid option", done.stdout)
        return "refused" if refusal else done.returncode

    with_flags = re.findall(r"\((\w+) --help\)", output(released.hncctl, "--help"))
    assert with_flags
    for program, *words in ["hncd"], ["hncctl"], *(["hncctl", word] for word in with_flags):
        text = output(getattr(released, program), *words, "--help")
        text = re.sub(r"`[^`]*`", "", text)  # another command, with flags of its own
        flags = set(re.findall(r"(?<![\w-])(--[a-z][a-z0-9-]*|-[A-Za-z]\b)", text))
        old = {flag: reaction(released, program, words, flag) for flag in flags}
        assert old and "refused" not in old.values()
        assert {flag: reaction(CURRENT, program, words, flag) for flag in flags} == old
        for flag in f"--{MADE_UP}", "-Z":
            assert reaction(CURRENT, program, words, flag) == "refused"


def test_every_command_of_hncctl(released):
    def refused(command):
        return "unknown command" in run(CURRENT.hncctl, command, f"--{MADE_UP}").stdout

    commands = released.commands()
    assert "keygen" in commands
    assert set(filter(refused, {MADE_UP, *commands})) == {MADE_UP}


def complaints(build, folder, path):
    """What --check says of a file with one key. In `path`, a list stands for a list of groups."""
    value = 1
    for step in reversed(path):
        value = {step[0]: [value]} if isinstance(step, list) else {step: value}
    (folder / "probe.conf").write_text(config_text(value))
    return run(build.hncd, "-c", folder / "probe.conf", "--check").stdout


def config_keys(build, folder, group=()):
    """The path of each key. A group lists its keys when it refuses one."""
    listed = re.search(rf"unknown key `{MADE_UP}`; .* takes (.*)",
                       complaints(build, folder, (*group, MADE_UP)))
    for key in listed[1].split(", ") if listed else ():
        yield (*group, key)
        yield from config_keys(build, folder, (*group, key))
        yield from config_keys(build, folder, (*group, [key]))


@pytest.fixture(scope="module")
def keys(released, tmp_path_factory):
    found = list(config_keys(released, tmp_path_factory.mktemp("keys")))
    assert (["flows"], ["to"], "share") in found and ("admin", "socket") in found
    return found


def test_every_config_key(keys, tmp_path):
    def refused(path):
        return re.search(f"unknown key `{path[-1]}`|`{path[-1]}` is not a key",
                         complaints(CURRENT, tmp_path, path))

    assert list(filter(refused, keys)) == []
    assert all(refused((*path[:-1], MADE_UP)) for path in keys)


def test_what_init_wrote_still_loads(released, tmp_path):
    output(released.hncctl, "init", "-o", tmp_path, "a", "b=127.0.0.1:7401", "c=127.0.0.1:7402")
    for name in "abc":
        output(CURRENT.hncd, "-c", tmp_path / name / "hncd.conf", "--check")


def fields(value, path=""):
    """The path and the type of everything in a JSON value. Null fits any type."""
    if isinstance(value, dict):
        return {(path, "object")}.union(*(fields(item, f"{path}.{key}")
                                          for key, item in value.items()))
    if isinstance(value, list):
        return {(path, "array")}.union(*(fields(item, f"{path}[]") for item in value))
    return {(path, {bool: "boolean", str: "string", int: "number", float: "number",
                    type(None): None}[type(value)])}


def missing_fields(old, new):
    kept = fields(new)
    kept |= {(path, None) for path, _ in kept}
    # How many warnings there are depends on the host, so an array may be empty of plain values.
    return {(path, kind) for path, kind in fields(old) - kept
            if not path.endswith("warnings[]")}


@pytest.mark.parametrize("question", ["--loss 10%", "--symbol-parity 2",
                                      "--length 8 --dimension 4"])
def test_every_field_of_plan(released, question):
    old, new = (json.loads(output(build.hncctl, "plan", *question.split(), "--json"))
                for build in (released, CURRENT))
    assert missing_fields(old, new) == set()


def busy_entry(lab, build):
    """An entry that has carried traffic, and has a peer and a flow in trouble besides."""
    net = Overlay(lab, chain(1))
    entry = net["entry"]
    entry.config["peers"].append({"name": "absent", "key_file": lab.key("absent")})
    entry.config["flows"].append({"name": "stuck", "listen": lab.address(), "to": ["absent"],
                                  "key_file": lab.key("stuck")})
    for node in net["exit"], entry:
        build.start(node)
    net["exit"].wait_up()
    net.carry(count=100)
    wait_for(lambda: entry.ask("trace", FLOW).get("generations") != [], "a generation to end")
    wait_for(lambda: 'hncd_flow_trouble{flow="stuck"' in entry.ask("metrics").get("metrics", ""),
             "the metric hncd_flow_trouble")
    return entry


@pytest.fixture(scope="module")
def daemons(released):
    with Lab() as lab:
        yield busy_entry(lab, released), busy_entry(lab, CURRENT)


def requests(daemon):
    """Each admin command, with those of some likely arguments that the daemon takes."""
    listed = daemon.ask(MADE_UP)["error"].partition("there are ")[2]
    for command in (name for name in re.split(", | and ", listed) if name not in DIAGNOSES):
        taken = [(command, *args) for args in ((), (FLOW,), ("info",), ("log_level", "info"))
                 if daemon.ask(command, *args)["ok"]]
        assert taken, f"this test knows no arguments for {command}"
        yield from taken


def test_every_admin_command_and_json_field(daemons):
    old, new = daemons
    for request in requests(old):
        answer = new.ask(*request)
        assert answer["ok"], (request, answer)
        assert missing_fields(old.ask(*request), answer) == set(), request


def test_each_hncctl_works_with_the_other_daemon(released, daemons):
    old, new = daemons
    for request in requests(old):
        output(released.hncctl, "-s", new.socket, *request)
        output(CURRENT.hncctl, "-s", old.socket, *request)


@pytest.mark.parametrize("words", [("route", FLOW), ("speed", FLOW, "1")])
def test_every_field_of_a_diagnosis_with_each_hncctl(released, daemons, words):
    if words[0] not in released.commands():
        pytest.skip("the release lacks this command")
    old, new = (json.loads(output(build.hncctl, "-s", daemon.socket, *words, "--json"))
                for build, daemon in zip((CURRENT, released), daemons))
    assert old["done"] and missing_fields(old, new) == set()


def test_every_metric_with_its_type_and_labels(daemons):
    def metrics(daemon):
        text = daemon.ask("metrics")["metrics"]
        samples = re.findall(r"^(\w+)(\{.*\})? ", text, re.M)
        return {*re.findall(r"^# TYPE (.*)", text, re.M), *(name for name, _ in samples),
                *(f"{name} {label}=" for name, labels in samples
                  for label in re.findall(r'(\w+)="', labels))}

    old, new = map(metrics, daemons)
    assert {"hncd_peer_up gauge", "hncd_peer_trouble reason="} <= old
    assert old - new == set()


def test_every_key_that_set_takes(daemons, keys):
    old, new = daemons
    taken = [words for subject in ((), ("peer", "absent"), ("flow", "stuck"))
             for key in sorted({path[-1] for path in keys})
             for value in ("2", "1400", "false", "auto", "info")
             if old.ask("set", *(words := (*subject, key, value)))["ok"]]
    assert ("peer", "absent", "mtu", "1400") in taken
    assert [words for words in taken if not new.ask("set", *words)["ok"]] == []
