"""Learning a ranging set-up from recordings. See docs/calibration.md."""
