"""What every study does alike: it reads its options, solves on a backend, and checks the answer."""
