"""Market coupling with block orders, every order in view: branch and bound on one LP a day."""
