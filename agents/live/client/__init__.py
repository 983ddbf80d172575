"""What a person can ask of a live site. The command line, the desk and the simulators share these tasks."""
