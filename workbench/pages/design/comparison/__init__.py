"""The Compare tab: snapshots of designs, and their figures."""
