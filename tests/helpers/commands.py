"""Runs the command as a user would."""

import subprocess
import sys


def tieline_command(*arguments):
    return [sys.executable, "-m", "tieline", *map(str, arguments)]


def run_tieline(*arguments, **options):
    return subprocess.run(
        tieline_command(*arguments), capture_output=True, text=True, timeout=300, **options
    )
