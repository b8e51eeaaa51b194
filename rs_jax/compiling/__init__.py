"""All that reads or edits JAX's programs or Python's bytecode. Look here after a JAX upgrade."""
