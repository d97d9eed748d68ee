"""The forms that edit the selected recipe."""
