"""The VTK family of formats, our own .vtu among them."""
