"""The loop that every method runs on: rounds, delivery, and the transcript for resuming."""
