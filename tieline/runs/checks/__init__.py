"""Check a grid model's answer against the physics, and describe it in tables."""
