"""Cross-entropy and Levenberg-Marquardt. Knows nothing of the sky."""
