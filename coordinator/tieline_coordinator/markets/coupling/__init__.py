"""Decentralised market coupling (Migliavacca, sections 5 and 6)."""
