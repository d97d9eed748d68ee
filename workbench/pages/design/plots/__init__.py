"""The plots and formula views of the Design page."""
