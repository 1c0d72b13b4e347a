"""The transformation `reliable.benders`."""
