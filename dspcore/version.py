"""The release number, shared by the library and the application."""

__version__ = "2.0.0"
