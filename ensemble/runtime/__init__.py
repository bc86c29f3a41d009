"""The only place that imports Ray: start-up, table actors and scheduling."""
