"""What each method may disclose, what a run did, and what that gives away."""
