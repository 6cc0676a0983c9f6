import subprocess
import sys
from pathlib import Path
from unittest.mock import patch

import pytest

import tieline
from helpers.public_interface import command_facts, lost


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("cluster", "Expected cost 15,063.8"),
        ("private_study", "curve_error"),
        ("rounds_against_rho", "gauss-seidel"),
    ],
)
def test_examples_run(tmp_path, name, shown):
    script = Path(__file__).parent.parent / "examples" / f"{name}.py"
    done = subprocess.run([sys.executable, script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert shown in done.stdout


@pytest.mark.slow
def test_the_comparison_with_the_papers_marks_what_is_fitted_and_what_fails():
    result = tieline.papers()
    with patch.object(tieline, "papers", return_value=result):  # Too slow to solve twice.
        assert lost("papers", {"papers": command_facts("papers")}) == []
    figures = result.figures.set_index("figure")
    assert figures.loc["atc6, sequential cost", ["reproduces", "rests_on"]].tolist() == [
        True,
        "fitted data",
    ]
    assert not figures.reproduces["rts24, stochastic cost"]
    assert figures.reproduces["welfare"]


def test_every_public_name_resolves():
    assert all(getattr(tieline, name) for name in tieline.__all__)
