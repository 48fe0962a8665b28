"""What a job runs on: MPI, the launcher, processes, threads and the vector unit. It knows no physics."""
