"""Peers and flows keep their identity, whatever a reload does to the others and to their order."""

from harness import Overlay, links, wait_for


def add_others(lab, node, *names):
    """Puts a peer, and a flow that is relayed from it, in front of the rest."""
    last = node.config["peers"][-1]["name"]
    for name in names:
        node.config["peers"].insert(0, {"name": name, "key_file": lab.key(name)})
        node.config["flows"].insert(0, {"name": f"from-{name}", "from": [name], "to": [last]})


def remove_first(node):
    del node.config["peers"][0], node.config["flows"][0]


def finished(node, started):
    def look():
        answer = node.ask("diagnosis", started["id"])
        assert answer["ok"], answer
        return answer if answer["done"] else None
    return wait_for(look, "the diagnosis")


def test_a_diagnosis_outlasts_a_reload_that_does_not_concern_it(lab):
    net = Overlay(lab, links("a>b>c", peer={"rate_mbit": 2}))
    node = net["a"]
    add_others(lab, node, "w", "x")
    for each in net.nodes.values():
        each.start()
    wait_for(lambda: node.flow("data")["up"] and not node.flow("data")["unconfirmed"], "the flow")

    started = node.ask("speed", "data", 1)
    remove_first(node)
    assert not started["done"] and node.reload()["ok"]
    assert node.ask("diagnosis", started["id"])["ok"]
    add_others(lab, node, "y", "z")
    assert node.reload()["ok"]
    found = finished(node, started)
    assert found["flow"] == "data" and found["out"]["goodput_mbit"] > 0
    assert [(hop["from"], hop["to"]) for hop in found["hops"]] == [("a", "b"), ("b", "c")]


def test_a_finished_diagnosis_goes_with_its_peer(lab):
    """The next peer may get the same handle, and must not be named in its place."""
    node = Overlay(lab, links("a>b")).start()["a"]
    add_others(lab, node, "x")
    assert node.reload()["ok"]
    found = finished(node, node.ask("route", "x"))
    assert found["peer"] == "x"
    remove_first(node)
    assert node.reload()["ok"] and not node.ask("diagnosis", found["id"])["ok"]
    add_others(lab, node, "y")
    assert node.reload()["ok"] and not node.ask("diagnosis", found["id"])["ok"]


def test_reports_keep_the_order_of_the_config(lab):
    net = Overlay(lab, links("a>b")).start()
    node = net["a"]
    assert net.carry(count=20).lost == 0
    add_others(lab, node, "x", "y")
    assert node.reload()["ok"]
    remove_first(node)
    add_others(lab, node, "z")
    assert node.reload()["ok"]

    status = node.status()
    assert [(peer["name"], peer["up"]) for peer in status["peers"]] == [
        ("z", False), ("x", False), ("b", True)]
    assert [(flow["name"], flow["from"], flow["to"], flow["sent"]) for flow in status["flows"]] == [
        ("from-z", ["z"], ["b"], 0), ("from-x", ["x"], ["b"], 0), ("data", [], ["b"], 20)]
    assert node.ask("trace", "data")["generations"]
    assert not node.ask("trace", "from-z")["generations"]
    assert node.log().count('peer "b" is up') == 1


def test_a_node_that_is_renamed_by_a_reload_calls_its_peer_again(lab):
    """From "a" to "z" it also changes which half of the path numbers is its own."""
    net = Overlay(lab, links("a>b"), flow={"latency_ms": 2000})
    net["a"].config["peers"][0]["paths"] = [{"bind": "127.0.0.2"}, {"bind": "127.0.0.3"}]
    net.start()
    net["a"].config["node"] = net["b"].config["peers"][0]["name"] = "z"
    net["b"].config["flows"][0]["from"] = ["z"]
    assert net["b"].reload()["ok"] and net["a"].reload()["ok"]
    wait_for(lambda: {path["address"].split(":")[0] for path in net["b"].peer()["paths"]
                      if path["up"]} == {"127.0.0.2", "127.0.0.3"}, "both paths")
    wait_for(lambda: net.carry(count=20).lost == 0, "traffic to pass")
