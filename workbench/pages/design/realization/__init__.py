"""The panel that selects a target, and shows the realized coefficients."""
