"""The digest of the code that resuming compares, and the notice about a resumed run."""

import hashlib
from collections.abc import Collection
from functools import cache
from pathlib import Path

import tieline_agents
import tieline_numerics
import tieline_protocol
from tieline_coordinator.loop.outcome import Replayed
from tieline_protocol.errors import listed


@cache
def code_digest() -> str:
    """Hash all code that a reply can depend on. A version number misses unreleased changes."""
    digest = hashlib.sha256()
    tieline_folder = str(Path(__file__).parents[2])
    packages = (tieline_agents, tieline_numerics, tieline_protocol)
    for folder in (tieline_folder, *(package.__path__[0] for package in packages)):
        for path in sorted(Path(folder).rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()


def replay_notice(jobs: Collection[Replayed]) -> str:
    recorded = sum(job.recorded for job in jobs)
    if not recorded:
        return "Resumed from the start: there were no recorded rounds to replay."
    followed, unasked = sum(job.followed for job in jobs), sum(job.unasked for job in jobs)
    sentences = [f"Resumed: {unasked} of {recorded} recorded rounds were replayed."]
    if followed > unasked:
        sentences.append(f"The agents solved {followed - unasked} again, with the recorded result.")
    if parted := [job for job in jobs if job.parted]:
        where = f"after round {parted[0].followed}" if parted[0].followed else "at the start"
        if len(jobs) > 1:
            where = f"in {len(parted)} of its {len(jobs)} solves"
        sentences.append(
            f"The run parted from its record {where}, and went on from there: the method, the "
            "agents or their rounding have changed."
        )
    if zones := dict.fromkeys(zone for job in jobs for zone in job.reread):
        sentences.append(f"Zone {listed(zones)} now reads a table that the run began without.")
    return " ".join(sentences)
