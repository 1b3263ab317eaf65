"""Many runs and one table. `running.sweep` is the way in."""
