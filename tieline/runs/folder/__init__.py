"""Write the run folder that `--out` names, and resume a run from it."""
