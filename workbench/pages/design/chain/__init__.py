"""The chain of filters: its table, its menus and its edits."""
