"""Other tools' coefficients. The format is found from the content, and nothing in a file is ever run."""
