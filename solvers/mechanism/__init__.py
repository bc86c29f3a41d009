"""Focal mechanisms from first motions and S/P ratios, after Hardebeck and Shearer (2002, 2003)."""
