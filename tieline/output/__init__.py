"""Turn a study's answer into tables, a result object and reports."""
