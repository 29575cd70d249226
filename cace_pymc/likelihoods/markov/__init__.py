"""The hidden Markov chain of compliance behind Markov."""
