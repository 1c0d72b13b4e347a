"""What every layer uses: the clock, threads and executors, and arguments given by key."""
