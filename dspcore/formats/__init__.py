"""The design file, and the importers and exporters of coefficients."""
