"""The mixed system and its preconditioner."""
