"""What `import daq` offers."""
