"""The transformation `reliable.extensive_form`, and the same scenarios for mpi-sppy."""
