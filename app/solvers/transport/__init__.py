"""The linear solver for what a flow carries."""
