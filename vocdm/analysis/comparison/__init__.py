"""The SNR that links need for an error rate, and who leads whom."""
