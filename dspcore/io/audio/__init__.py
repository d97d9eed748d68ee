"""Audio files: reading, writing and metadata."""
