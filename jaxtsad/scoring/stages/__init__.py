"""The scorer's stages, in the order that `scoring.chain` gives."""
