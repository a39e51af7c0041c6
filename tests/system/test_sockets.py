"""Application sockets: sizes, replies, timeouts, and what happens at each limit."""

import contextlib
import random
import resource
import signal
import socket
import time
from pathlib import Path

import pytest
from harness import Address, Overlay, links, wait_for


def round_trip(client, entry, server, data=b"hello"):
    """Returns the address that the server saw."""
    client.sendto(data, entry)
    request, source = server.recvfrom(65536)
    assert request == data
    server.sendto(data[::-1], source)
    reply, origin = client.recvfrom(65536)
    assert (reply, origin[:2]) == (data[::-1], entry)
    return source


def test_every_size_goes_there_and_back(lab):
    net = Overlay(lab, links("a>b>c")).start()
    client, server, rng = lab.udp(), lab.udp(net.exit), random.Random(1)
    row = net["a"].flow()["row_datagram"]
    assert row >= 1316
    for size in 0, 1, row - 1, row, row + 1, 1452, 9000, 65506, 65507, 0:
        round_trip(client, net.entry, server, rng.randbytes(size))


def test_a_batch_of_mixed_sizes_keeps_its_boundaries_and_order(lab):
    net = Overlay(lab, links("a>b"), flow={"ordered": True, "latency_ms": 5000}).start()
    client, server, rng = lab.udp(), lab.udp(net.exit), random.Random(2)
    sizes = [size for _ in range(30) for size in [rng.choice([0, 7, 500, 1200])] * rng.randrange(9)]
    batch = [rng.randbytes(size) for size in sizes + [20] * 70]
    joined = rng.randbytes(2500)
    net["a"].process.popen.send_signal(signal.SIGSTOP)
    for datagram in batch:
        client.sendto(datagram, net.entry)
    client.setsockopt(socket.SOL_UDP, 103, 1000)  # UDP_SEGMENT
    client.sendto(joined, net.entry)
    net["a"].process.popen.send_signal(signal.SIGCONT)
    batch += [joined[:1000], joined[1000:2000], joined[2000:]]
    assert [server.recv(65536) for _ in batch] == batch


def test_each_application_has_its_own_socket_and_its_own_replies(lab):
    net = Overlay(lab, links("a>b")).start()
    server, clients = lab.udp(net.exit), [lab.udp() for _ in range(100)]
    first = [round_trip(client, net.entry, server) for client in clients]
    assert len(set(first)) == len(clients) == net["b"].flow()["sockets"]
    for source in first:
        server.sendto(repr(source).encode(), source)
    assert [client.recv(100) for client in clients] == [repr(one).encode() for one in first]


def test_a_restarted_entry_does_not_inherit_old_replies(lab):
    net = Overlay(lab, links("a>b")).start()
    server = lab.udp(net.exit)
    old = round_trip(lab.udp(), net.entry, server)
    net["a"].kill()
    net["a"].start().wait_up()
    client = lab.udp(timeout=0.1)
    client.sendto(b"hello", net.entry)
    request, new = server.recvfrom(99)
    assert request == b"hello" and new != old

    def reply():
        server.sendto(b"olleh", new)
        with contextlib.suppress(TimeoutError):
            return client.recvfrom(99)

    # A restarted node refuses rows that may have set out in its first 300 ms.
    assert wait_for(reply, "a reply to pass") == (b"olleh", net.entry)
    server.sendto(b"for the forgotten", old)
    wait_for(lambda: net["a"].flow()["socket_drops"] == 1, "the reply to be dropped")


def test_idle_sockets_close(lab):
    net = Overlay(lab, links("a>b"), flow={"idle_timeout_s": 1}).start()
    server, busy = lab.udp(net.exit), lab.udp()
    round_trip(lab.udp(), net.entry, server)
    source = round_trip(busy, net.entry, server)
    wait_for(lambda: round_trip(busy, net.entry, server) == source and
             net["a"].flow()["sockets"] == net["b"].flow()["sockets"] == 1, "one socket to close")


@pytest.mark.parametrize("limited", "ab")
def test_past_max_sockets_newcomers_wait_for_an_idle_one(lab, limited):
    net = Overlay(lab, links("a>b"))
    net[limited].config["flows"][0]["max_sockets"] = 2
    net.start()
    server, clients = lab.udp(net.exit), [lab.udp() for _ in range(5)]
    for client in clients:
        client.sendto(b"first", net.entry)
    wait_for(lambda: net[limited].flow()["socket_drops"] == 3, "three drops")
    assert [server.recv(9), server.recv(9)] == [b"first"] * 2
    assert "raise max_sockets" in net[limited].log()
    time.sleep(1.05)
    round_trip(clients[4], net.entry, server)
    assert net[limited].flow()["sockets"] == 2


def test_running_out_of_descriptors_is_a_counted_drop(lab):
    net = Overlay(lab, links("a>b"))
    net["b"].wrapper = ["prlimit", "--nofile=48"]
    net.start()
    server, veteran = lab.udp(net.exit), lab.udp()
    round_trip(veteran, net.entry, server)
    for client in [lab.udp() for _ in range(60)]:
        client.sendto(b"x", net.entry)
    wait_for(lambda: net["b"].flow()["delivered"] == 61)
    flow = net["b"].flow()
    assert flow["socket_drops"] > 20 and "out of descriptors" in net["b"].log()
    for _ in range(60 - flow["socket_drops"]):
        assert server.recv(9) == b"x"
    round_trip(veteran, net.entry, server)
    assert net["b"].reload()["ok"]


def test_failed_allocations_crash_nothing(lab):
    net = Overlay(lab, links("a>b")).start()
    if "asan" in Path(f"/proc/{net['a'].process.pid}/maps").read_text():
        pytest.skip("the sanitizer's allocator ends the process instead")
    server = lab.udp(net.exit)
    for node in net.nodes.values():
        resource.prlimit(node.process.pid, resource.RLIMIT_DATA, (4096, resource.RLIM_INFINITY))
    for client in [lab.udp() for _ in range(600)]:
        client.sendto(bytes(3000), net.entry)
    for node in net.nodes.values():
        for command in "status", "metrics", "reload":
            try:
                node.ask(command)
            except ConnectionError:
                assert node.process.running()
        resource.prlimit(node.process.pid, resource.RLIMIT_DATA, (resource.RLIM_INFINITY,) * 2)
    server.close()
    wait_for(lambda: net.carry(count=20).lost == 0, "traffic to resume")


def test_an_application_that_starts_late_loses_only_what_came_before(lab):
    net = Overlay(lab, links("a>b")).start()
    client = lab.udp()

    def complains():
        client.sendto(b"too early", net.entry)
        return "Connection refused; check that the application listens" in net["b"].log()

    wait_for(complains)
    wait_for(lambda: net["b"].flow()["delivered"] == net["a"].flow()["sent"])
    round_trip(client, net.entry, lab.udp(net.exit))


def test_the_kernels_drops_are_counted(lab):
    net = Overlay(lab, links("a>b"), top={"socket_buffer_kib": 64}).start()
    node, client = net["a"], lab.udp()
    node.process.popen.send_signal(signal.SIGSTOP)
    for _ in range(300):
        client.sendto(bytes(1200), net.entry)
        client.sendto(bytes(1200), node.address)
    node.process.popen.send_signal(signal.SIGCONT)
    wait_for(lambda: (flow := node.flow())["kernel_drops"] + flow["sent"] == 300)
    assert node.flow()["kernel_drops"] > 100 and node.status()["node"]["kernel_drops"] > 100


def test_strangers_get_no_answer_and_starve_nothing(lab):
    net = Overlay(lab, links("a>b")).start()
    stranger, rng = lab.udp(), random.Random(3)
    stream = net.stream(count=500, rate=1000)
    for _ in range(20):
        for _ in range(500):
            stranger.sendto(rng.randbytes(rng.randrange(200)), net["b"].address)
        net["b"].status()
    assert stream.finish().lost == 0
    node = net["b"].status()["node"]
    assert node["strangers"] + node["kernel_drops"] == 10000
    stranger.setblocking(False)
    with pytest.raises(BlockingIOError):
        stranger.recv(1)


@pytest.mark.namespaces
def test_ipv6_and_ipv4_share_a_wildcard_and_replies_come_from_where_requests_went(lab):
    host = lab.namespace()
    host.configure("lo", "2001:db8::1/128")
    net = Overlay(lab, links("a>b"), namespace=host, host="::1")
    net["a"].config["flows"][0]["listen"] = Address("::", net.entry.port)
    net.start()
    server = lab.udp(net.exit, host)
    for near, far in ("127.0.0.1", "127.0.0.9"), ("::1", "2001:db8::1"):
        round_trip(lab.udp(Address(near, 0), host), Address(far, net.entry.port), server)
    assert net["a"].peer()["address"] == str(net["b"].address)


@pytest.mark.namespaces
def test_multicast_goes_in_and_out_in_datagrams_over_the_mtu(lab):
    host = lab.namespace()
    host.join(lab.namespace(), "192.0.2.1/24", "192.0.2.2/24")
    host.ip("route add 239.0.0.0/8 dev eth0")
    source, sink = Address("239.1.1.1", 5000), Address("239.1.1.2", 5000)
    net = Overlay(lab, links("a>b"), namespace=host)
    net["a"].config["flows"][0]["listen"] = source
    net["b"].config["flows"][0]["deliver"] = sink
    net.start()
    player, camera = lab.udp(sink, host), lab.udp(Address("192.0.2.1", 0), host)
    player.setsockopt(socket.SOL_IP, socket.IP_ADD_MEMBERSHIP,
                      socket.inet_aton(sink.host) + bytes(4))
    frames = [bytes([number]) * 2000 for number in range(20)]
    net["a"].process.popen.send_signal(signal.SIGSTOP)  # one batch, which GSO must refuse
    for frame in frames:
        camera.sendto(frame, source)
    net["a"].process.popen.send_signal(signal.SIGCONT)
    assert sorted(player.recv(9000) for _ in frames) == frames
