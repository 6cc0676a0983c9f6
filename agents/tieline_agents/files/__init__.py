"""Readers and writers of files. They may import `data`, but no model or solver."""
