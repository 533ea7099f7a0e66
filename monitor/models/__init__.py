"""Physics: from a data sheet to matrices."""
