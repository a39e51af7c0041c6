"""Each test runs once for each release.

HNCD_BUILD names the current build. HNCD_RELEASES may list some versions of contrib/releases.
"""

import os
import subprocess
import sys
from pathlib import Path

import pytest

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from harness import SOURCE  # noqa: E402
from release.builds import Build  # noqa: E402
from system.conftest import lab  # noqa: E402, F401

NO_HISTORY = 77
VERSIONS = [words[0] for line in (SOURCE / "contrib/releases").read_text().splitlines()
            if (words := line.partition("#")[0].split())]
CHOSEN = os.environ.get("HNCD_RELEASES", "").split() or VERSIONS


@pytest.fixture(scope="session", params=CHOSEN)
def released(request):
    done = subprocess.run([SOURCE / "contrib/build-release", "--for-tests", request.param],
                          text=True, capture_output=True, check=False)
    if done.returncode == NO_HISTORY:
        pytest.skip(done.stderr.strip())
    assert done.returncode == 0, done.stderr
    folder = Path(done.stdout.strip())
    return Build(folder, folder.parent / "source")
