"""Running a job: which points are left, which ranks take them, when to save and when to stop."""
