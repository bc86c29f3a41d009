"""One module a job, and the steps that jobs share."""
