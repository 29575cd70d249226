"""The same models in JAGS, written from the papers."""
