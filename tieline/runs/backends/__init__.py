"""A backend says where the agents run: on a whole case, a partitioned one, or remotely."""
