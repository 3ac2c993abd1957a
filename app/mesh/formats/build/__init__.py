"""From a draft to a repaired mesh."""
