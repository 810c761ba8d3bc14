"""The package as a user gets it."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.support.programs import ROOT, need


@pytest.mark.skipif(sys.platform == "win32", reason="lays out a POSIX environment")
@pytest.mark.parametrize("origin", ["wheel", "git"])
def test_the_demo_runs_outside_the_checkout(origin):
    uv = need("uv", [ROOT / ".uv" / "bin"])
    if origin == "wheel":
        subprocess.run([uv, "build", "--quiet", "--wheel", "--out-dir", Path.cwd(), ROOT], check=True)
        (package,) = Path.cwd().glob("*.whl")
    else:
        need("git")
        if not (ROOT / ".git").exists():
            pytest.skip("this copy is not a git checkout")
        package = f"git+{ROOT.as_uri()}"
    subprocess.run(
        [uv, "pip", "install", "--quiet", "--no-deps", "--python", sys.executable, "--target", "site", package],
        check=True,
    )
    # Without the site module, the checkout's editable install cannot stand in for a file that the package lacks.
    environment = os.environ | {
        "PYTHONPATH": os.pathsep.join([str(Path("site").resolve()), sysconfig.get_path("purelib")])
    }
    demo = [sys.executable, "-S", "-m", "daq", "demo", "--seconds", "5", "--format", "jsonl"]
    done = subprocess.run(demo, env=environment, capture_output=True, text=True, check=True)
    assert ("point", "ok") in {
        (record["kind"], record["status"]) for record in map(json.loads, done.stdout.splitlines())
    }
