"""From an input file to checked, frozen settings."""

from .job import Job, Output, job_of, parse_job, read_job

__all__ = ["Job", "Output", "job_of", "parse_job", "read_job"]
