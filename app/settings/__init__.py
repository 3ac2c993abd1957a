"""The syntax and sources of options, their declarations, and hints at misspellings."""
