"""A run folder outlasts a full disk or a kill, and is not resumed with other files."""

import errno
import itertools
import json
import os
import shutil
from contextlib import suppress

import pytest

import tieline
from helpers.parties import MockCoordinator, Trial
from tieline.operator.operator_folder import claim
from tieline_protocol.messages.base import Done

pytestmark = pytest.mark.usefixtures("no_report")

LINKS = (
    "link,from_zone,to_zone,capacity_forward,capacity_backward\na,z1,z2,{0},{0}\nb,z1,z3,99,99\n"
)
ZONES = "bus,zone\nn1,a\nn2,a\nn3,a\nn4,b\nn5,b\nn6,b\nn7,c\nn8,c\nn9,{0}\n"
NEWTON = {"method": "newton", "overload_cost": 100}
FILE_OPTIONS = {
    "market": ("redispatch", "market", NEWTON, LINKS.format(100), LINKS.format(10)),
    "outages": ("dispatch", "outages", NEWTON, "line\nl1_2\n", "line\nl2_4\n"),
    "zones": ("dispatch", "zones", {"method": "newton"}, ZONES.format("c"), ZONES.format("b")),
    "shift keys": ("capacity", "shift_keys", {}, "bus,weight\nn1,1\n", "bus,weight\nn2,1\n"),
    **{
        command: (
            command,
            "atcs",
            own,
            *(f"from_zone,to_zone,mw\nz1,z2,{mw}\n" for mw in (250, 280)),
        )
        for command, own in (("atc", {"method": "central"}), ("sweep_atc", {"values": [0]}))
    },
}


@pytest.mark.slow
@pytest.mark.parametrize("name", FILE_OPTIONS)
def test_a_file_that_an_option_names_may_move_but_not_change(tmp_path, name):
    command, option, options, first, second = FILE_OPTIONS[name]
    case = "atc6" if option == "atcs" else "atc9"

    def run(place, content, **more):
        (folder := tmp_path / place).mkdir(exist_ok=True)
        (file := folder / "links.csv").write_text(content)
        given = {option: folder if option == "market" else file, "runtime": "local"}
        return getattr(tieline, command)(case, out=tmp_path / "run", **given, **options, **more)

    assert run("here", first).converged
    with pytest.raises(tieline.InputError, match=r"other settings|another case"):
        run("here", second, resume=True)
    assert run("moved", first, resume=True).converged


@pytest.mark.slow
def test_an_earlier_record_resumes_on_the_market_as_it_is_now(tmp_path):
    (market := tmp_path / "market").mkdir()
    (market / "links.csv").write_text(LINKS.format(100))
    options = {"market": market, "runtime": "local", **NEWTON}
    first = tieline.redispatch("atc9", out=tmp_path / "run", **options)
    record = json.loads((first.folder / "run.json").read_text())
    del record["option_digests"]
    (first.folder / "run.json").write_text(json.dumps(record))
    (market / "links.csv").write_text(LINKS.format(10))
    resumed = tieline.redispatch("atc9", out=first.folder, resume=True, **options)
    assert resumed.market_cost == tieline.redispatch("atc9", **options).market_cost
    assert resumed.market_cost != pytest.approx(first.market_cost)
    assert any("cannot tell whether market" in notice for notice in resumed.notices)


@pytest.fixture
def failures(monkeypatch, tmp_path):
    """Yields each folder that `start(folder)` leaves, if the disk fills or the process is killed
    while one of its first files is being written."""

    def folders(start, files):
        for nth, share in itertools.product(range(files), (0, 0.5)):
            full, killed = (tmp_path / f"{how}-{nth}-{share}" for how in ("full", "killed"))
            count = itertools.count()

            def fsync(handle, nth=nth, share=share, count=count, full=full, killed=killed):
                if (number := next(count)) >= nth:
                    os.ftruncate(handle, int(share * os.fstat(handle).st_size))
                    if number == nth:
                        shutil.copytree(full, killed)
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

            with monkeypatch.context() as patched:
                patched.setattr(os, "fsync", fsync)
                assert "No space left" in start(full)
            yield from (full, killed)

    return folders


@pytest.mark.slow
def test_a_failed_start_leaves_a_folder_to_resume_or_to_reuse(failures):
    options = {"method": "newton", "runtime": "local"}

    def start(folder):
        with pytest.raises(tieline.InputError) as failure:
            tieline.dispatch("atc6", out=folder, **options)
        return str(failure.value)

    for folder in failures(start, files=3):
        copy = shutil.copytree(folder, f"{folder}-copy")
        assert tieline.dispatch("atc6", out=folder, resume=True, **options).converged
        try:
            assert tieline.dispatch("atc6", out=copy, **options).converged
        except tieline.InputError as error:
            if not (folder.name.startswith("killed") and "or resume its run" in str(error)):
                raise


def test_a_failed_start_leaves_an_operator_a_folder_to_carry_on_in(failures, tmp_path):
    trial = Trial(tmp_path / "case")

    def start(folder):
        coordinator = MockCoordinator(trial, claim(trial.homes["z1"], folder, "z1", resume=False))
        reply = coordinator.brief()
        with suppress(tieline.InputError):
            coordinator.request_filter.close()
        return reply if isinstance(reply, Done) else coordinator.request_filter.error

    for folder in failures(start, files=3):
        assert isinstance(start(folder), Done)


def test_the_draft_of_a_checkpoint_alone_is_no_run(tmp_path):
    (tmp_path / "checkpoint.new").touch()
    assert tieline.dispatch("atc6", method="central", out=tmp_path).converged


@pytest.mark.parametrize(
    "files",
    [{"run.json": "my own notes"}, {"run.json": "{}"}, {"run.json": "", "results.csv": "mine"}],
)
@pytest.mark.parametrize("resume", [False, True])
def test_other_files_are_never_cleared_away(tmp_path, files, resume):
    for name, content in files.items():
        (tmp_path / name).write_text(content)
    with pytest.raises(tieline.InputError, match=r"already exists|is damaged"):
        tieline.dispatch("atc6", method="central", out=tmp_path, resume=resume)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == files
