"""The list of releases, and contrib/build-release where it cannot build."""

import re
import shutil

from harness import SOURCE
from release.builds import run


def test_the_version_is_not_below_a_released_one():
    """Or else apt would not take this build's package for an upgrade."""
    def versions(name, before):
        found = re.findall(before + r"(\d+)\.(\d+)\.(\d+)", (SOURCE / name).read_text(), re.M)
        return [tuple(map(int, version)) for version in found]
    (current,) = versions("configure.ac", r"^AC_INIT\(\[hncd\], \[")
    assert current >= max(versions("contrib/releases", "^"))


def test_a_tree_without_history_says_so(tmp_path):
    (tmp_path / "contrib").mkdir()
    for name in "build-release", "releases":
        shutil.copy(SOURCE / "contrib" / name, tmp_path / "contrib")
    done = run(tmp_path / "contrib/build-release")
    assert done.returncode == 77 and "lacks the git history" in done.stdout


def test_an_unknown_version_is_an_error():
    done = run(SOURCE / "contrib/build-release", "0.0")
    assert done.returncode == 2 and 'no release "0.0"' in done.stdout
