"""Virtual instruments. They share no code with the decoders or the solver, so errors cannot cancel."""
