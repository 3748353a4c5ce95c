"""Tests that need no R."""
