"""The programs, the library and the headers of one build: a release's or the current one."""

import os
import re
import subprocess

from harness import BUILD, SOURCE


def run(*argv, **options):
    """Whatever its exit status. Standard error is joined to the output."""
    return subprocess.run([str(word) for word in argv], text=True, stdin=subprocess.DEVNULL,
                          stdout=subprocess.PIPE, stderr=subprocess.STDOUT, timeout=120,
                          check=False, **options)


def output(*argv, **options):
    done = run(*argv, **options)
    assert done.returncode == 0, f"{argv[0]} ended with {done.returncode}: {done.stdout}"
    return done.stdout


class Build:
    def __init__(self, folder, source):
        self.hncd = folder / "daemon/hncd"
        self.hncctl = folder / "daemon/ctl/hncctl"
        self.library = folder / "lib/.libs/libhnc.so"
        self.include = source / "lib/include"

    def commands(self):
        return set(re.findall(r"^  ([a-z][a-z-]+) ", output(self.hncctl, "--help"), re.M))

    def start(self, node):
        """Starts a harness Daemon with this build's hncd in place of the one that it names."""
        node.wrapper = ["sh", "-c", 'shift; exec "$0" "$@"', self.hncd]
        node.start()
        assert os.path.samefile(f"/proc/{node.process.pid}/exe", self.hncd)


CURRENT = Build(BUILD, SOURCE)
