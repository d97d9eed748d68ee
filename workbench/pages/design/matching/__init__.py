"""The Match a curve dialog."""
