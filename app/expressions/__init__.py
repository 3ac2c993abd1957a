"""The language of EXPR: text in, functions and their derivatives out."""
