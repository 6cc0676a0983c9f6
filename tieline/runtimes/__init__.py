"""The runtimes, which host the agents and the coordinator. Only the `ray_` modules import Ray."""
