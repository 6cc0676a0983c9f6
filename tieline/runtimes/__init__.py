"""Where agents and the coordinator run. Only the `ray_` modules know Ray."""
