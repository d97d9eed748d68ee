"""Integration with the operating system: the application menu and file types."""
