"""What a sensor's dynamics do to a signal, and the input restored from its output. See docs/signals.md."""
