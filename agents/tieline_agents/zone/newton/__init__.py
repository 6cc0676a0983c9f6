"""A zone's side of the interior-point method. It keeps its own iterate, and never sends it."""
