"""A newcomer who follows a run from the command to the solver has a short way to go."""

import subprocess
import sys

import pytest

SCRIPT = """
import sys, traceback
from tieline.cli import main

depths = {}

def note(frame, event, called):
    if event == "c_call" and called.__name__ in ("solve", "run"):
        solver = (called.__module__ or "").partition(".")[0]
        if solver in ("piqp", "highspy"):
            depths[solver] = max(depths.get(solver, 0), len(traceback.extract_stack(frame)))

sys.argv[1:] = "dispatch day15 --outages all --periods 0..0 --runtime local".split()
sys.setprofile(note)
try:
    main()
finally:
    print(depths["piqp"], depths["highspy"])
"""


@pytest.mark.slow
def test_a_secure_dispatch_reaches_each_solver_in_at_most_30_frames():
    done = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert max(map(int, done.stdout.splitlines()[-1].split())) <= 30
