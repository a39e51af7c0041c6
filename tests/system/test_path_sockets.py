"""Which socket a packet leaves by, and the daemon's side of the paths that a peer lists."""

from harness import Overlay, links, wait_for


def test_an_answer_leaves_from_the_port_that_was_called(lab):
    """b calls from a port of its own. A caller behind NAT would drop an answer from that one."""
    net = Overlay(lab, links("a>b"))
    with lab.udp() as nat, lab.udp() as elsewhere:
        net["a"].config["peers"][0]["address"] = "{}:{}".format(*nat.getsockname())
        net["b"].config["peers"][0].update(address="{}:{}".format(*elsewhere.getsockname()),
                                           port_hop_s=1000)
        net["b"].start()
        assert elsewhere.recvfrom(2000)[1][1] != net["b"].address.port
        net["a"].start()
        nat.sendto(nat.recv(2000), net["b"].address)
        while (origin := nat.recvfrom(2000)[1])[1] == net["a"].address.port:
            pass
    assert origin[1] == net["b"].address.port


def test_more_paths_come_and_go_than_a_peer_can_have_at_once(lab):
    """The log names only a path that has a state of its own in the daemon."""
    net = Overlay(lab, links("a>b"), flow={"latency_ms": 2000})
    call = net["a"].config["peers"][0]
    call["paths"] = [{"bind": "127.0.0.2"}]
    net.start()
    for first in 10, 20, 30:
        hosts = [f"127.0.0.{first + i}" for i in range(4)]
        call["paths"][1:] = [{"bind": host} for host in hosts]
        assert net["a"].reload()["ok"]
        for path in net["a"].peer()["paths"][1:]:
            line = f'path "#{path["number"]}" of peer "a" is up, at {path["name"]}:'
            wait_for(lambda: line in net["b"].log(), line)
        wait_for(lambda: len(net["b"].peer()["paths"]) == 5, "the former paths to go")
        assert net.carry(count=50).lost == 0
    assert net["b"].status()["node"]["send_drops"] == 0
