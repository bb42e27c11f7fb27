"""Engines for circuits whose state is mixed: by noise, or by measurements whose outcomes are averaged."""
