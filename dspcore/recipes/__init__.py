"""Code that spans the kinds of recipe: the registry, conversions, comparisons and suggested filters."""
