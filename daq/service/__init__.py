"""Everything with a clock: acquiring, recording and replaying."""
