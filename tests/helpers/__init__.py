"""The tests share these seeded cases, independent oracles, file writers and fault injection."""
