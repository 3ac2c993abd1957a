"""Pictures, drawn with no screen."""
