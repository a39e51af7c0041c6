"""hncd with no source or build tree behind it. HNCD_DEBS names the folder of the packages."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from echo import Traffic

HERE = Path(__file__).resolve().parent
sys.path.insert(0, str(HERE.parent))

from harness import SOURCE, Lab  # noqa: E402
from harness.manual import broken_links  # noqa: E402


def run(*argv, **options):
    return subprocess.check_output([str(word) for word in argv], text=True, timeout=1200, **options)


def from_packages(root):
    packages = list(Path(os.environ["HNCD_DEBS"]).glob("*.deb"))
    assert packages
    for package in packages:
        run("dpkg-deb", "-x", package, root)
    return root / "usr"


def from_clone(root):
    clone = root / "clone"
    run("git", "clone", "-q", SOURCE.as_uri(), clone)
    printed = re.search(r"autoreconf .*", (clone / "docs/operations.md").read_text())[0]
    run("sh", "-c", printed, cwd=clone, env={**os.environ, "MAKEFLAGS": f"-j{os.cpu_count()}"})
    run("make", "install", f"DESTDIR={root}", cwd=clone)
    assert run("git", "status", "--short", cwd=clone) == "", ".gitignore misses what a build makes"
    shutil.rmtree(clone)
    return root / "usr/local"


@pytest.fixture(scope="module", params=[from_packages, from_clone])
def installed(request, tmp_path_factory):
    """The folder that stands for /, and the prefix within it."""
    root = tmp_path_factory.mktemp("root")
    return root, request.param(root)


def test_a_chain_carries_traffic(installed):
    _, prefix = installed
    with Lab() as lab:
        entry, target = lab.address(), lab.address()
        hosts = ["home", "hill", "office"]
        run(prefix / "bin/hncctl", "init", "-o", lab.folder, "--listen", entry, "--deliver", target,
            *(f"{host}={lab.address()}" for host in hosts))
        lab.spawn(sys.executable, HERE / "echo.py", target.port)
        for host in hosts:
            lab.spawn(prefix / "sbin/hncd", "-c", lab.folder / host / "hncd.conf",
                      env={"RUNTIME_DIRECTORY": str(lab.folder / host)})
        traffic = Traffic(entry)
        lab.callback(traffic.end)
        lab.callback(lambda: print(lab.logs()))
        assert traffic.lost_since(traffic.wait_flowing(timeout=30)) == []
        assert traffic.wrong_or_twice == 0
        assert "office" in run(prefix / "bin/hncctl", "-s", lab.folder / "hill/hncd.sock", "peers")


def test_a_program_links_through_pkg_config(installed, tmp_path):
    root, prefix = installed
    (description,) = prefix.glob("lib/**/pkgconfig/hnc.pc")
    flags = run("pkg-config", "--cflags", "--libs", "hnc", env={
        "PATH": os.environ["PATH"], "PKG_CONFIG_LIBDIR": description.parent,
        "PKG_CONFIG_SYSROOT_DIR": root}).split()
    run("cc", "-std=c11", "-Wall", "-Wextra", "-pedantic", "-Werror", "-o", tmp_path / "user",
        HERE / "user.c", *flags)
    assert "libhnc.so.1" in run("objdump", "-p", tmp_path / "user")
    words = run(tmp_path / "user", env={"LD_LIBRARY_PATH": description.parents[1]}).split()
    assert words == ["lost", "and", "found"]


def test_the_manuals_and_units_are_there(installed):
    root, prefix = installed
    for pattern in ("share/man/man8/hncd.8*", "share/man/man8/hncctl.8*",
                    "share/man/man5/hncd.conf.5*", "share/bash-completion/completions/hncctl",
                    "share/hncd/tun.conf", "share/hncd/hncd.lua", "share/hncd/alerts.yml",
                    "share/hncd/dashboard.json", "lib/sysusers.d/hncd.conf",
                    "lib/sysctl.d/30-hncd.conf"):
        assert list(prefix.glob(pattern)), pattern
    (unit,) = root.glob("**/hncd.service")
    program = unit.read_text().split("\nExecStart=/")[1].split()[0]
    assert os.access(root / program, os.X_OK)


def test_the_package_has_the_whole_manual(tmp_path):
    folder = from_packages(tmp_path) / "share/doc/hncd"
    pages = list(folder.rglob("*.md"))
    assert len(pages) == 1 + len(list(SOURCE.glob("docs/*.md")))
    assert [link for page in pages for link in broken_links(page)] == []


def test_the_unit_reads_the_folder_that_init_names(installed, tmp_path):
    root, prefix = installed
    steps = run(prefix / "bin/hncctl", "init", "-o", tmp_path, "a", "b=127.0.0.1")
    (folder,) = set(re.findall(r"scp .*:(/\S+)/$", steps, re.M))
    (unit,) = root.glob("**/hncd.service")
    assert f" -c {folder}/hncd.conf\n" in unit.read_text()
    assert f"\nd {folder} " in (prefix / "lib/tmpfiles.d/hncd.conf").read_text()
