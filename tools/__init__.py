"""Scripts for working on Anteroom."""
