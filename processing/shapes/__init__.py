"""Lengths and shapes from points with a full covariance. See docs/measure.md."""
