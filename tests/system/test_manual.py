"""What the manual quotes is true: its links, its configs and its messages."""

import re
import subprocess

from harness import HNCD, SOURCE
from harness.hub import public_key
from harness.manual import blocks, broken_links

PAGES = [SOURCE / "README.md", *sorted(SOURCE.glob("docs/*.md"))]

# A setting that the manual quotes by itself must be right at one of the marks.
MARK = r"<\w+>"
SURROUNDINGS = """node = "n"; private_key_file = "n.key"; <top>
tunnel = { device = "hnc0"; address = "10.74.0.9/24"; };
peers = ( { name = "hub"; public_key = "KEY OF hub"; <peer> address = "192.0.2.1:7400"; },
          { name = "hill"; public_key = "KEY OF hill"; },
          { name = "far"; public_key = "KEY OF far"; <relayed> },
          { name = "old"; key_file = "old.key"; address = "192.0.2.2:7400"; <shared> },
          { name = "two"; key_file = "two.key"; address = "192.0.2.3:7400";
            paths = ( { interface = "a"; }, { interface = "b"; <path> } ); } );
flows = ( { name = "out"; listen = "239.0.0.1:9"; to = { peer = "hub"; <to> }; <entry> },
          { name = "in"; from = "hub"; deliver = "239.0.0.2:9"; code = { <code> }; <exit> } );
"""


def check(lab, text):
    for name in re.findall(r'key_file = "([\w-]+)\.key"', text):
        lab.key(name)
    path = lab.folder / "hncd.conf"
    path.write_text(re.sub(r"KEY OF (\w+)", lambda match: public_key(lab, match[1]), text))
    result = subprocess.run([HNCD, "-c", path, "--check"], text=True, capture_output=True,
                            timeout=20, check=False)
    return result.returncode, result.stderr


def test_every_link_leads_somewhere_and_the_readme_leads_to_every_page():
    assert [link for page in PAGES for link in broken_links(page)] == []
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] \
        == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# It's `here`\n[1](#its-here) [2](a.md#gone) [3](b.md)\n")
    assert list(broken_links(page)) == ["a.md: a.md#gone", "a.md: b.md"]


def test_every_config_passes_check(lab):
    configs = [text for page in PAGES for kind, text in blocks(page) if kind == "conf"]
    configs += re.findall(r"^\.EX\n(node = .*?)^\.EE", (SOURCE / "docs/hncd.conf.5").read_text(),
                          re.M | re.S)
    assert len(configs) == sum(len(re.findall(r"^ *node = ", page.read_text(), re.M))
                               for page in [*PAGES, SOURCE / "docs/hncd.conf.5"]) > 10
    for text in configs:
        assert check(lab, text) == (0, ""), text


def test_every_setting_that_is_quoted_passes_check(lab):
    settings = {setting for page in PAGES
                for setting in re.findall(r"`([a-z_]+ = [^`]+)`", page.read_text())}
    settings |= set(re.findall(r"^\.EX\n(paths = .*?)\n\.EE",
                               (SOURCE / "docs/hncd.conf.5").read_text(), re.M | re.S))
    (lab.folder / "flows.conf").write_text("")
    surroundings = re.sub(r"KEY OF (\w+)", lambda match: public_key(lab, match[1]), SURROUNDINGS)

    def fits(setting):
        key = setting.split()[0]
        rest = re.sub(r"\bflows = .*" if key == "flows" else rf'\b{key} = "239[^;]*;', "",
                      surroundings, flags=re.S)
        tries = (rest.replace(mark, setting.rstrip(";") + ";") for mark in re.findall(MARK, rest))
        return any(check(lab, re.sub(MARK, "", text))[0] == 0 for text in tries)

    assert len(settings) > 25 and not fits("latency_ms = 0") and not fits("latency = 1")
    assert [setting for setting in sorted(settings) if not fits(setting)] == []


def test_every_message_that_is_quoted_is_one_of_the_programs():
    source = "".join(path.read_text() for path in SOURCE.glob("daemon/*/*.c"))
    source = re.sub(r'"\s+"', "", source)
    page = (SOURCE / "docs/troubleshooting.md").read_text()
    tables = re.findall(r"^\| message \|.*?\n(?!\|)", page, re.M | re.S)
    quoted = [message for table in tables for cell in re.findall(r"^\| (.*?) \|", table, re.M)
              for message in re.findall(r"`(.*?)`", cell)]
    assert len(quoted) > 50

    def is_there(part):
        """The programs put some messages together from two pieces."""
        return part in source or any(f'"{part[at + 1:]}"' in source and part[:at] in source or
                                     f'"{part[:at]}"' in source and part[at + 1:] in source
                                     for at, letter in enumerate(part) if letter == " ")

    assert [part for message in quoted for part in re.split(r'"?\b(?!TUN)[A-Z]+\b"?', message)
            if not is_there(part.strip())] == []
