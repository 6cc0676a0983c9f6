"""Read UCTE-DEF, CGMES, PSS/E and IIDM through pypowsybl, which is imported only when needed."""
