"""From an input file to checked, frozen settings."""

from .job import Job, Output, parse_job, read_job

__all__ = ["Job", "Output", "parse_job", "read_job"]
