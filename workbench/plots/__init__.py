"""A thin layer on pyqtgraph: the application's theme, units, cursors, tools and figure export."""
