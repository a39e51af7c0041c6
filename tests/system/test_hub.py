"""Public keys, a hub's tunnel, and relays that have no flows."""

import json
import re
import shutil
import subprocess
from pathlib import Path

import pytest
from harness import HNCCTL, HNCD, SOURCE, Address, Daemon, Stream, chain, wait_for
from harness.hosts import filter_packets, own_resolver, write_sysctl
from harness.hub import Hub, Relayed, listing, public_key, wait_flows

in_namespaces = pytest.mark.namespaces


def hncctl(lab, *words, stdin=""):
    return subprocess.run([HNCCTL, *words], cwd=lab.folder, input=stdin, text=True,
                          capture_output=True, timeout=20, check=False)


def ping(host, address, *options):
    host.run("ping", "-c", 1, "-i", 0.2, "-w", 15, *options, address)


def routes(node, table="main"):
    return {route["dst"] for family in "46" for route in
            json.loads(node.namespace.ip(f"-json -{family} route show table all dev hnc0"))
            if route.get("protocol") == "static" and route.get("table", "main") == table}


def start(*nodes):
    for node in nodes:
        node.start()
    wait_flows(*nodes)


def from_file(lab, name, host, text):
    """A daemon whose config is this text, and an admin socket."""
    node = Daemon(lab, name, namespace=host)
    node.write = lambda: node.path.write_text(f'{text()}admin = {{ socket = "{node.socket}"; }};')
    return node


@in_namespaces
@pytest.mark.needs("ping")
def test_the_example_of_a_hub_runs_as_written(lab):
    net = Hub(lab)
    hosts = {"hub": net.network, "laptop": net.host(), "office": net.host()}
    keys = {name: public_key(lab, name) for name in hosts}

    def example(name):
        return re.sub(r'"KEY OF (\w+)"', lambda match: f'"{keys[match[1]]}"',
                      (SOURCE / f"etc/hub/{name}.conf").read_text())
    hub, laptop, office = (from_file(lab, name, host, lambda name=name: example(name))
                           for name, host in hosts.items())
    for node in laptop, office:
        names = own_resolver(lab, node)
    names.write_text("198.18.0.1 hub.example.net\n")
    office.namespace.ip("address add 192.168.7.9/24 dev lo")
    start(hub, office, laptop)

    assert routes(hub) == routes(laptop) == {"192.168.7.0/24"}
    ping(hub.namespace, "192.168.7.9")
    ping(laptop.namespace, "10.74.0.1")
    before = sum(flow["delivered"] for flow in hub.status()["flows"])
    ping(office.namespace, "10.74.0.2")
    ping(laptop.namespace, "192.168.7.9", "-s", 3000)
    camera = Address("127.0.0.1", 5000)
    outcome = Stream(lab, camera, [camera], source=laptop.namespace, sink=office.namespace,
                     count=200).finish()
    assert outcome.lost == outcome.wrong == 0
    assert sum(flow["delivered"] for flow in hub.status()["flows"]) == before
    assert hub.status()["node"]["relayed_rows"] >= 200
    assert [(path["name"], path["via"]) for path in laptop.peer("office")["paths"]] == [
        ("via hub", ["hub"])]
    assert office.peer("laptop")["paths"][0]["via"] == ["hub"]
    assert 'peer "office" is up, through "hub"' in laptop.log()
    assert 'hncd_path_up{peer="office",path="via hub"} 1' in laptop.ask("metrics")["metrics"]
    assert re.search(r"^office/via hub +up", laptop.ctl("status").stdout, re.M)
    secret = Path(lab.key("laptop")).read_text().strip()
    assert secret not in json.dumps(laptop.status()) + laptop.log()
    assert laptop.status()["node"]["public_key"] == keys["laptop"]


@in_namespaces
def test_the_example_of_several_uplinks_runs_as_written(lab):
    key = lab.key("van-studio")
    van = from_file(lab, "van", lab.namespace(), lambda: """node = "van";
        peers = ( { name = "studio"; address = "studio.example.net:7400";
                    key_file = "van-studio.key";
                    paths = ( { interface = "wwan0"; },
                              { interface = "wwan1"; },
                              { interface = "sat0"; backup = true; } ); } );
        flows = { name = "data"; listen = "127.0.0.1:9"; to = "studio"; key_file = "data.key"; };
        """)
    sink = Address("127.0.0.1", 9)
    studio = Daemon(lab, "studio", {
        "listen": "[::]:7400", "peers": [{"name": "van", "key_file": key}],
        "flows": [{"name": "data", "from": "van", "deliver": sink, "key_file": lab.key("data")}]},
        lab.namespace())
    studio.namespace.configure("lo", "192.0.2.1/32")
    write_sysctl(van.namespace, "ipv4/conf/all/rp_filter", 2)
    for i, device in enumerate(("wwan0", "wwan1", "sat0")):
        van.namespace.join(studio.namespace, f"198.18.{i}.2/24", f"198.18.{i}.1/24", device)
        van.namespace.ip(f"route add default via 198.18.{i}.1 metric {i}")
    own_resolver(lab, van).write_text("192.0.2.1 studio.example.net\n")
    start(studio, van)
    for node in van, studio:
        wait_for(lambda: sorted((path["backup"], path["up"], path["in_use"])
                                for path in node.peer()["paths"])
                 == [(False, True, True)] * 2 + [(True, True, False)], "three paths")
    assert Stream(lab, sink, [sink], source=van.namespace, sink=studio.namespace, count=50,
                  rate=100).finish().lost == 0


@in_namespaces
@pytest.mark.parametrize("to, own, others", [
    ("10.74.0.1", "10.74.0.2", ["10.74.0.3", "10.74.9.9", "172.16.1.1"]),
    ("fd74::1", "fd74::2", ["fd74::3", "fd74::99", "fd16:1::1"])])
def test_only_allowed_sources_get_in(lab, to, own, others):
    net = Hub(lab)
    hub, a, _ = net.hub, net.client("a"), net.client("b")
    hub.config["peers"][0]["allowed_ips"] += ["172.16.0.0/16", "fd16::/16"]
    hub.config["peers"][1]["allowed_ips"] += ["172.16.1.0/24", "fd16:1::/32"]
    for device in "all", "default":
        write_sysctl(hub.namespace, f"ipv4/conf/{device}/rp_filter", 0)
    hub.start()
    start(a)
    server = lab.udp(Address(to, 9), hub.namespace)
    for source in others:
        a.namespace.configure("lo", source)
    for source in *others, own:
        lab.udp(Address(source, 0), a.namespace).sendto(source.encode(), (to, 9))
    assert server.recv(99) == own.encode()
    assert hub.flow("tunnel/a")["wrong_sources"] == 3
    assert "3 from outside its allowed_ips" in hub.ctl("status").stdout
    warning = f'flow "tunnel/a" drops packets from {others[-1]}/'
    assert warning in hub.ctl("status").stdout
    wait_for(lambda: warning in hub.log(), "the log")
    assert hub.reload()["ok"] and warning not in hub.ctl("status").stdout

    server.sendto(b"", (others[1], 9))
    wait_for(lambda: hub.status()["node"]["unroutable"] == 1, "a packet with no route")


@in_namespaces
def test_the_flows_of_a_tunnel_are_down_with_its_device(lab):
    net = Hub(lab)
    a = net.client("a")
    start(net.hub, a)
    a.namespace.ip("link set hnc0 down")
    wait_for(lambda: a.flow()["reason"] == "the TUN device hnc0 is down", "the trouble")
    assert a.reload()["ok"] and a.flow()["up"]


@in_namespaces
@pytest.mark.needs("ping")
def test_a_reload_adds_and_removes_a_client_and_leaves_the_rest(lab):
    net = Hub(lab)
    hub, gone, stays = net.hub, net.client("gone"), net.client("stays")
    hub.config["peers"][0]["allowed_ips"] += ["192.168.1.0/24", "fd01::/64"]
    hub.config["peers"][1]["allowed_ips"] += ["192.168.2.0/24"]
    write_sysctl(hub.namespace, "ipv4/ip_forward", 1)
    start(hub, gone, stays)
    ping(gone.namespace, stays.inner)
    assert routes(hub) == {"192.168.1.0/24", "fd01::/64", "192.168.2.0/24"}
    new, handshakes = net.client("new"), hub.peer("stays")["handshakes"]
    hub.config["peers"][2]["allowed_ips"] += ["192.168.3.0/24"]
    server, sink = lab.udp(Address("10.74.0.1", 9), hub.namespace), Address("10.74.0.1", 10)

    stream = Stream(lab, sink, [sink], source=stays.namespace, sink=hub.namespace, rate=500)
    del hub.config["peers"][0]
    assert hub.reload()["ok"]
    lab.udp(Address(gone.inner, 0), gone.namespace).sendto(b"gone", ("10.74.0.1", 9))
    start(new)
    lab.udp(Address(new.inner, 0), new.namespace).sendto(b"new", ("10.74.0.1", 9))
    assert server.recv(9) == b"new"
    assert stream.finish().lost == 0 and hub.peer("stays")["handshakes"] == handshakes
    assert routes(hub) == {"192.168.2.0/24", "192.168.3.0/24"}

    hub.namespace.ip("link del hnc0")
    wait_for(lambda: "hnc0" in hub.namespace.ip("link") and len(routes(hub)) == 2, "the routes")
    ping(stays.namespace, new.inner)


@in_namespaces
@pytest.mark.needs("ping")
def test_a_default_route_goes_to_the_table_of_fwmark(lab):
    net = Hub(lab)
    hub, a = net.hub, net.client("a")
    hub.namespace.ip("address add 203.0.113.1/32 dev lo", "address add 192.0.2.1/32 dev lo")
    a.namespace.ip("route add default via 198.18.0.1")
    write_sysctl(a.namespace, "ipv4/conf/all/rp_filter", 2)
    a.config["peers"][0].update(address="192.0.2.1:7400",
                                allowed_ips=["0.0.0.0/0", "198.18.0.0/16"])
    start(hub, a)
    assert "adds no route for 0.0.0.0/0" in a.log() and routes(a) == {"198.18.0.0/16"}
    assert "dev eth0" in a.namespace.ip("route get 198.18.0.1"), "a route that was there wins"
    a.config["fwmark"] = 7400
    assert a.reload()["ok"] and routes(a, "7400") == {"default"}
    a.namespace.ip("rule add not fwmark 7400 table 7400",
                   "rule add table main suppress_prefixlength 0")
    ping(a.namespace, "203.0.113.1")
    assert hub.flow()["delivered"] > 0

    a.config["fwmark"] = None
    a.config["peers"][0]["allowed_ips"] = ["192.0.2.0/24"]
    assert a.reload()["ok"] and not routes(a, "7400")
    sock = lab.udp(Address(a.inner, 0), a.namespace)
    wait_for(lambda: sock.sendto(b"?", ("192.0.2.9", 9)) and a.peer()["trouble"] == "routing_loop",
             "the loop to be named")


@in_namespaces
@pytest.mark.needs("ping")
def test_init_and_add_word_for_word(lab):
    net = Hub(lab)
    hosts = {"hub": net.network, **{name: net.host() for name in ("laptop", "office", "phone")}}
    nodes = {}

    def follow(*words):
        """Copies what hncctl says to, and starts or reloads each of those hosts."""
        result = hncctl(lab, *words)
        assert result.returncode == 0, result.stderr
        for name, files in re.findall(r"scp (\w+)/(\S+) root@", result.stdout):
            etc = lab.folder / "etc" / name
            etc.mkdir(parents=True, exist_ok=True)
            for path in (lab.folder / name).glob(files):
                shutil.copy(path, etc)
            if name in nodes:
                assert nodes[name].ask("reload")["ok"]
                continue
            node = nodes[name] = Daemon(lab, name, namespace=hosts[name])
            node.path, node.socket, node.write = etc / "hncd.conf", etc / "hncd.sock", lambda: None
            node.start({"RUNTIME_DIRECTORY": str(etc)})
        for path in lab.folder.glob("*/*.key"):
            path.unlink()
        return result.stdout

    assert "10.74.0.3 is office" in follow("init", "--hub", "hub=198.18.0.1", "laptop", "office")
    for name, number in ("laptop", 1), ("laptop", 3), ("office", 2), ("hub", 3):
        ping(hosts[name], f"10.74.0.{number}")
    (lab.folder / "etc/phone").mkdir()
    shutil.copy(lab.key("phone"), lab.folder / "etc/phone")
    assert "as 10.74.0.4" in follow("add", "phone", "--public-key", public_key(lab, "phone"))
    for number in 1, 2, 3:
        ping(hosts["phone"], f"10.74.0.{number}")
    wait_flows(*nodes.values())


def contents(folder):
    return {path: (path.read_bytes(), path.stat().st_mode) for path in folder.glob("*/*")}


def test_add_keeps_keys_and_edits(lab):
    assert hncctl(lab, "init", "--hub", "hub=192.0.2.1", "a").returncode == 0
    hub = lab.folder / "hub/hncd.conf"
    hub.write_bytes(hub.read_bytes().replace(b'2/32"', b'2/32", "10.74.0.3", "192.168.7.0/24"')
                    .replace(b"\n", b"\r\n") + b"memory_mib = 64; # mine")
    hub.chmod(0o640)
    before = contents(lab.folder)
    assert "as 10.74.0.4" in hncctl(lab, "add", "b").stdout
    after = contents(lab.folder)
    for path, (text, mode) in before.items():
        rest, added = re.subn(rb' +{ name = "b".*\n', b"", after[path][0])
        assert (rest, added, mode) == (text, path.suffix == ".conf", after[path][1])
    assert {path.name for path in after.keys() - before} == {"b.key", "hncd.conf"}
    assert "192.168.7.0/24" in (lab.folder / "b/hncd.conf").read_text()
    for name in "hub", "a", "b":
        assert not (lab.folder / name / f"{name}.key").stat().st_mode & 0o077
        assert not subprocess.check_output([HNCD, "--check", "-c", f"{name}/hncd.conf"],
                                           cwd=lab.folder, stderr=subprocess.STDOUT)

    taken = hncctl(lab, "pubkey", stdin=(lab.folder / "a/a.key").read_text()).stdout.strip()
    for words, cause in ((["a"], "that name already"), (["../c"], "cannot be a name"),
                         (["c", "--public-key", taken], "the same `public_key`"),
                         (["c", "--public-key", "x"], "not a public key"),
                         (["c", "-o", "a"], "no hub's config")):
        result = hncctl(lab, "add", *words)
        assert result.returncode and cause in result.stderr
        assert contents(lab.folder) == after and not (lab.folder / "c").exists()
    hub.write_bytes(b"/*\npeers = (\n*/" + hub.read_bytes())
    after = contents(lab.folder)
    assert "cannot tell where" in hncctl(lab, "add", "c").stderr and contents(lab.folder) == after


def test_pubkey_agrees_with_rfc_7748(lab):
    result = hncctl(lab, "pubkey", stdin="dwdtCnMYpX08FsFyUbJmRd9ML4frwJkqsXf7pR25LCo=\r\n")
    assert result.stdout == "hSDwCYkwp1R0i33ctD73Wg2/Og0mOBr066SpjqqbTmo=\n"
    for text in "", "secret", "A" * 9000:
        result = hncctl(lab, "pubkey", stdin=text)
        assert (result.returncode, result.stdout) == (1, "")
        assert "not a private key" in result.stderr and "secret" not in result.stderr


def wait_reason(node, peer, word, *phrases):
    def named():
        status = node.peer(peer)
        return status["trouble"] == word and all(part in status["reason"] for part in phrases)
    wait_for(named, f"{word} at {node.name}")
    wait_for(lambda: all(part in node.log() for part in phrases), "the log")


def test_wrong_and_swapped_keys_are_named(lab):
    hub = Daemon(lab, "hub", {"private_key_file": lab.key("hub"), "peers": [
        {**listing(lab, "b"), "name": "a"}, {**listing(lab, "a"), "name": "b"}, listing(lab, "c")]})
    hub.start()
    for name, key in ("a", "hub"), ("b", "hub"), ("c", "other"):
        peer = {**listing(lab, key), "name": "hub", "address": hub.address}
        client = Daemon(lab, name, {"private_key_file": lab.key(name), "peers": [peer]}).start()
    for name in "abc":
        wait_reason(hub, name, "wrong_key")
        assert "public_key" in hub.peer(name)["remedy"]
    assert not client.peer()["up"] and "public_key" in client.peer()["remedy"]


@pytest.mark.parametrize("node, change, word, phrase", [
    ("relay2", lambda config: config.update(relay=False), "not_a_relay", '"relay2" does not'),
    ("relay2", lambda config: config["peers"].pop(), "unknown_peer",
     '"relay2" does not list "exit"'),
    ("relay2", lambda config: config["peers"][1].update(address=None), "next_link_down",
     'from "relay2" to "exit"'),
    ("exit", lambda config: config["peers"][1].update(public_key="CQ" + "A" * 41 + "="),
     "wrong_key", '"exit"')])
def test_a_broken_way_names_the_node(lab, node, change, word, phrase):
    net = Relayed(lab, chain(3))
    change(net[node].config)
    for daemon in reversed(net.nodes.values()):
        daemon.start()
    wait_reason(net["entry"], "exit", word, phrase)
    assert f'path="via relay1,relay2",reason="{word}"}} 1' in net["entry"].ask("metrics")["metrics"]


@in_namespaces
@pytest.mark.needs("nft")
@pytest.mark.parametrize("backup", [False, True])
def test_a_direct_and_a_relayed_path_together(lab, backup):
    net = Hub(lab)
    a, b = net.client("a"), net.client("b")
    a.config["peers"].append(listing(lab, "b", address="198.18.0.3:7400", allowed_ips=[b.inner],
                                     paths=[{"rate_mbit": 2}, {"via": ["hub"], "backup": backup}]))
    b.config["peers"].append(listing(lab, "a", allowed_ips=[a.inner]))
    start(net.hub, b, a)
    wait_for(lambda: [(path["up"], path["in_use"]) for path in a.peer("b")["paths"]]
             == [(True, True), (True, not backup)], "both paths")

    def carry(rate):
        sink = Address(b.inner, 9)
        return Stream(lab, sink, [sink], source=a.namespace, sink=b.namespace, count=rate // 2,
                      rate=rate).finish()
    assert carry(100 if backup else 600).lost == 0
    assert a.peer("b")["paths"][0]["bytes_sent"] > 20000
    assert (net.hub.status()["node"]["relayed_rows"] > 40) != backup
    filter_packets(b.namespace, "input", "ip saddr 198.18.0.2 drop")
    wait_for(lambda: carry(100).lost == 0, "the relayed path to take over")
    assert a.peer("b")["up"]
