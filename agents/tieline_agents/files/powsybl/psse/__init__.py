"""Read PSS/E's RAW and RAWX formats, several parts of which pypowsybl's importer ignores.

The file is parsed here into records. Whatever changes a DC flow is then restated in terms that
the importer does read, or is named in a notice. pypowsybl builds the network and gives the ids.
"""
