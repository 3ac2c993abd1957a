"""Time schemes made of implicit steps, and what watches over them."""
