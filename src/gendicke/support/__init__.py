"""Services with no physics in them: memory, argument checks, compilation, progress."""
