"""The closed-form route for atoms that nothing couples."""

from gendicke.engine.independent.route import Route, recognise

__all__ = ["Route", "recognise"]
