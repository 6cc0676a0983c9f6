"""An operator's part in a run, on its own machine and its own terms."""
