"""What was asked for: recipes, specs, masks and the design that chains them."""
