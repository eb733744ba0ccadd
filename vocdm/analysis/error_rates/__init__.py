"""Bit error rates: simulated, sampled by importance and bounded, and the curve that holds them."""
