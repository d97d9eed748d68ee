"""How the window and the commands present and edit each kind of recipe. Nothing here imports Qt."""
