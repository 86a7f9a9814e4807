"""The producer's side: the synthesisers, and the check of what they would give away."""
