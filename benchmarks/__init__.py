"""Each figure beside its peer, in one run, after a check that both give the same answer."""
