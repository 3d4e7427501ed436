"""From a recipe to a verified table."""
