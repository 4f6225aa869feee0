"""Bytes to positioned YAML, tables and expression trees. It knows no mathematics."""
