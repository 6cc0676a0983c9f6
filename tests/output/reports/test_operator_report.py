import pytest

from helpers.case_files import PERIODS
from helpers.parties import SECONDS, Trial


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "case", "figure", "shown"),
    [
        ("dispatch", PERIODS / "linked", "output", "a plain mean of the periods"),
        ("couple", "blocks3", "volumes", "Purchases are to the left"),
    ],
)
def test_an_operator_draws_its_own_part(tmp_path, command, case, figure, shown):
    trial = Trial(tmp_path / "case", case)
    run = trial.listen(command, **({"method": "newton"} if command == "dispatch" else {}))
    for operator in trial.operate_all().values():
        folder = operator.result(SECONDS).folder
        page = (folder / "report.html").read_text(encoding="utf-8")
        assert (folder / f"{figure}.svg").exists()
        assert shown in page
        assert "All that this operator sent" in page
    assert run.result(SECONDS).converged
