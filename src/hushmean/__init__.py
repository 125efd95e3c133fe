"""Exact private averages among parties who trust no server."""

__version__ = "0.1.0"
