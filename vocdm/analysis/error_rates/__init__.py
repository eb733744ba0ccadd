"""Bit and block error rates: simulated, sampled by importance or bounded, and the SNR that a given one needs."""
