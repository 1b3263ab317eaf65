"""Starts, watches and ends every process that racnet makes."""
