"""How treatment was assigned, and how to assign it again."""
