"""Work on whole sessions and tables: comparing, fitting, calibrating, planning and validating."""
