"""What every method runs on: rounds, delivery, and the record from which a run resumes."""
