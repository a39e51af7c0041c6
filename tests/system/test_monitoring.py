"""contrib/monitoring against promtool, and against what a daemon really exports."""

import json
import re
import subprocess
import urllib.request

import pytest
from harness import SOURCE, Daemon, wait_for

pytestmark = pytest.mark.needs("promtool")

ALERTS = SOURCE / "contrib/monitoring/alerts.yml"
DASHBOARD = SOURCE / "contrib/monitoring/dashboard.json"
ALERT_CASES = SOURCE / "tests/system/alerts.yml"
AWKWARD = 'a "quoted"\nname} \\n ü'


def promtool(*args, stdin=None):
    done = subprocess.run(["promtool", *map(str, args)], input=stdin, text=True,
                          capture_output=True, timeout=120, check=False)
    assert done.returncode == 0, done.stdout + done.stderr


def scrape_troubled_node(lab, name):
    """A node whose link and flow are down, since troubles are exported only while they last."""
    metrics = lab.address()
    node = Daemon(lab, name, {
        "metrics": {"listen": metrics},
        "peers": [{"name": f"peer {name}", "key_file": lab.key("link")}],
        "flows": [{"name": f"flow {name}", "listen": lab.address(), "to": [f"peer {name}"],
                   "key_file": lab.key("flow")}],
    }).start()
    wait_for(lambda: node.peer()["trouble"] and node.flow()["trouble"], "both troubles")
    direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    with direct.open(f"http://{metrics}/metrics", timeout=20) as answer:
        return answer.read().decode()


def dashboard_queries():
    return [target["expr"] for panel in json.loads(DASHBOARD.read_text())["panels"]
            for target in panel.get("targets", [])]


def test_promtool_accepts_metrics_with_awkward_names(lab):
    text = scrape_troubled_node(lab, AWKWARD)
    promtool("check", "metrics", stdin=text)
    assert r'hncd_peer_up{peer="peer a \"quoted\"\nname} \\n ü"} 0' in text.splitlines()


@pytest.mark.parametrize("path", [ALERTS, DASHBOARD], ids=lambda path: path.name)
def test_every_metric_in_use_is_exported(lab, path):
    exported = set(re.findall(r"^hncd_\w+", scrape_troubled_node(lab, "plain"), re.MULTILINE))
    used = set(re.findall(r"\bhncd_\w+", path.read_text()))
    assert used
    assert used - exported == set()


def test_promtool_accepts_the_rules():
    promtool("check", "rules", "--lint-fatal", ALERTS)


def test_each_alert_fires_for_its_fault_alone():
    names = set(re.findall(r"alert: (\w+)", ALERTS.read_text()))
    assert names == set(re.findall(r'alertname="(\w+)"', ALERT_CASES.read_text()))
    promtool("test", "rules", ALERT_CASES)


def test_the_dashboard_queries_parse(tmp_path):
    rules = [{"record": f"query_{i}", "expr": re.sub(r"\$__(rate_interval|range)", "5m", query)}
             for i, query in enumerate(dashboard_queries())]
    assert rules
    path = tmp_path / "queries.yml"
    path.write_text(json.dumps({"groups": [{"name": "dashboard", "rules": rules}]}))
    promtool("check", "rules", path)
