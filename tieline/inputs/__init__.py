"""Turn what the user names (a bundled case, our tables, another tool's file) into a case."""

from tieline.inputs.case import Case
from tieline.inputs.loading import Source, load
from tieline.inputs.zoning import Zones

__all__ = ["Case", "Source", "Zones", "load"]
