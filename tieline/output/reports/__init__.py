"""Present a result to people: on a terminal, as figures and as an HTML page."""
