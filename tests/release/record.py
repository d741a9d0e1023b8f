"""Records a release: python -m tests.release.record NAME FOLDER

FOLDER is an untouched checkout of the release. Its code writes tests/fixtures/releases/NAME, which
then stands for what users have, and is never made again.
"""

import os
import subprocess
import sys
from pathlib import Path

from tests.support import ROOT


def record(name: str, checkout: Path) -> int:
    target = ROOT / "tests/fixtures/releases" / name
    if target.exists():
        sys.exit(f"{target} exists, and a release's record is never made again")
    if not (checkout / "service/trueheat").is_dir():
        sys.exit(f"{checkout} is not a checkout of trueheat")
    path = os.pathsep.join(str(checkout / part) for part in ("service", "connectors"))
    command = [sys.executable, "-B", "-m", "tests.release.recording", checkout, target]
    return subprocess.call(command, cwd=ROOT, env=os.environ | {"PYTHONPATH": path})


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    sys.exit(record(sys.argv[1], Path(sys.argv[2]).resolve()))
