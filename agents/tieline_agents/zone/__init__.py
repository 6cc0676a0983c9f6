"""The agent of a zone's grid operator."""
