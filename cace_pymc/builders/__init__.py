"""The five builders. Each reads a trial and resolves it into an `Analysis`."""
