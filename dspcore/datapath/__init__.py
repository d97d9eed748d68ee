"""The difference equations of a running filter and its word rules, which simulation and code follow."""
