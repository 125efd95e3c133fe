"""Bytes in and out: read within a limit, decoded, and written whole or not at all."""
