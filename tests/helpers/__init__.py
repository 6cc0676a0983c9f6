"""What the tests share: seeded cases, independent oracles, file writers and fault injection."""
