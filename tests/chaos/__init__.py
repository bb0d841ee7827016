"""Three gates and an operator on PostgreSQL, under load and faults, with a checker of what happened."""
