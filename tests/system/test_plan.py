"""hncctl plan, as an operator uses it."""

import json
import re
import shlex
import subprocess

import pytest
from harness import HNCCTL, HNCD, SOURCE

LINKS = [
    "--hops 3 --loss 10%",
    "--damage 0.5 --hops 3 --ipv6",
    "--mtu 160 --loss 3% --hops 2",
    "--forged 32 --generation 191 --loss 1% --size 100",
    "--mtu 1280 --size 65507 --loss 1%",
    "--generation 255 --loss 0 --size 0",
]


def plan(options):
    return subprocess.run([HNCCTL, "plan", *shlex.split(options)], capture_output=True,
                          text=True, timeout=60)


def answer(options):
    result = plan(options + " --json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize("options", LINKS)
def test_a_plan_can_be_pasted(tmp_path, options):
    code, peer = (line for line in plan(options).stdout.splitlines() if line[:1] not in "#")
    for name in ("link.key", "flow.key"):
        (tmp_path / name).touch(mode=0o600)
        (tmp_path / name).write_bytes(subprocess.check_output([HNCCTL, "keygen"]))
    (tmp_path / "a.conf").write_text(f"""node = "a";
        peers = ({{ name = "b"; address = "127.0.0.1:7401"; key_file = "link.key"; {peer} }});
        flows = ({{ name = "f"; listen = "127.0.0.1:7402"; to = ["b"]; key_file = "flow.key";
                    {code} }});
    """)
    subprocess.run([HNCD, "-c", tmp_path / "a.conf", "--check"], check=True, timeout=60)

    found = answer(options)
    assert found["met"] and found["loss"] <= 0.001
    assert found["code"] == {key: int(value) for key, value in re.findall(r"(\w+) = (\d+);", code)}
    assert ("checksum = false" in peer) == (not found["peer"]["checksum"])


def test_each_fault_buys_its_own_layer():
    assert answer("--loss 5%")["code"]["symbol_parity"] == 0
    assert answer("--damage 30%")["code"]["symbol_parity"] >= 2
    assert answer("--damage 30%")["peer"]["checksum"] is False
    assert answer("--mtu 160 --loss 3%")["code"]["symbol_parity"] >= 10
    assert answer("--forged 3")["code"]["dimension_reserve"] == 3


def test_a_target_out_of_reach_fails_with_the_nearest_plan():
    result = plan("--loss 20% --redundancy 0.1 --json")
    assert result.returncode == 1 and "--redundancy" in result.stderr
    assert json.loads(result.stdout)["met"] is False


def test_the_bounds_of_a_code():
    found = answer("--length 12 --dimension 4 --symbol-distance 3 --field 13")
    assert (found["code"]["log_size"], found["plain"]["log_size"]) == (24, 16)
    assert found["code"]["rate"] < found["singleton"]["rate"]
    assert (found["exchange_rate"], found["d_opt"], found["best_split"]["d"]) == (2, 4, 3)
    assert answer("--symbol-parity 64")["plain"] is None


@pytest.mark.parametrize("options, cause", [
    ("", "describe a link or a code"),
    ("--loss 10", "10%"),
    ("--loss nan", "--loss takes"),
    ("--loss ''", "--loss takes"),
    ("--loss", "needs a value"),
    ("--hops 1.5", "whole number"),
    ("--mtu 127", "128 to 9000"),
    ("--loss 1% --symbol-parity 4", "does not go with --loss"),
    ("--generation 255 --forged 1", "at most 253"),
    ("--size 9000 --generation 8", "one row"),
    ("--length 6", "--dimension"),
    ("--length 6 --dimension 3 --field 6", "power of a prime"),
    ("--length 6 --dimension 3 --symbol-distance 4", "no such code"),
    ("--loss 1% '\x1b[2J'", "only options"),
])
def test_bad_usage_names_its_cause(options, cause):
    result = plan(options)
    assert (result.returncode, result.stdout) == (2, "")
    assert cause in result.stderr and "\x1b" not in result.stderr


def test_the_manual_shows_real_output():
    text = "".join((SOURCE / "docs" / page).read_text() for page in ("planning.md", "code.md"))
    examples = re.findall(r"```\n\$ hncctl plan (.*?)\n(.*?)```", text, re.DOTALL)
    assert examples
    for options, shown in examples:
        assert plan(options).stdout == shown
