"""Turns what the user names (a bundled case, a folder, a workbook, a MATPOWER file) into a case."""

from tieline.inputs.case import Case
from tieline.inputs.loading import Source, load
from tieline.inputs.zoning import Zones

__all__ = ["Case", "Source", "Zones", "load"]
