"""What a study gives its user: tables, result objects and reports."""
