"""The folders of a partitioned case: the public one, and each operator's own."""
