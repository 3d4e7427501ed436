"""Building tables: from a recipe, through refinement and verification, to a file.

It offers `build.build`, `verify.verify` and `recipe.read_recipe`.
"""
