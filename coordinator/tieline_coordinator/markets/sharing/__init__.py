"""Overlapping markets that share the lines of one public grid."""
