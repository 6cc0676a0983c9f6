"""The stages that wrap a method: windows of periods, outages, and the search over prices."""
